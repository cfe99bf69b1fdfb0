import pytest

from streamcodec.storage import remote


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0,) * len(remote.PAUSES))
