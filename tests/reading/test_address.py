import io
import pickle

import numpy as np
import pytest

import streamcodec as sbc

VOLUME = np.arange(8 * 40 * 40, dtype=np.uint16).reshape(8, 40, 40)


@pytest.mark.parametrize("origin", ["scan.sbc", "file://{}/scan.sbc", memoryview(sbc.encode(VOLUME))])
def test_a_pickled_reader_opens_its_own_file_at_the_same_level(tmp_path, monkeypatch, origin):
    monkeypatch.chdir(tmp_path)
    sbc.write("scan.sbc", VOLUME)
    with sbc.open(origin.format(tmp_path) if isinstance(origin, str) else origin) as f:
        expected, pickled = f.level(1)[...], pickle.dumps(f.level(1))
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(pickle.loads(pickled)[...], expected)


def test_a_pickled_reader_refuses_a_file_that_has_been_replaced(tmp_path):
    sbc.write(tmp_path / "scan.sbc", VOLUME)
    with sbc.open(tmp_path / "scan.sbc") as f:
        sbc.write(tmp_path / "scan.sbc", VOLUME[:4])
        with pytest.raises(OSError, match="has changed"):
            pickle.loads(pickle.dumps(f))


def test_a_file_object_has_no_address_to_pickle():
    with pytest.raises(TypeError, match="file object"):
        pickle.dumps(sbc.open(io.BytesIO(sbc.encode(VOLUME))))
