import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from streamcodec.kernels.library import available_paths, forced_path
from tests.posix_only import NEEDS

QUIET = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **QUIET)
settings.register_profile("thorough", max_examples=1000, **QUIET)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_modifyitems(items):
    if sys.platform == "win32":
        reasons = {name: need for need, names in NEEDS.items() for name in names}
        for item in items:
            if need := reasons.get(item.originalname):
                item.add_marker(pytest.mark.skip(reason=f"needs {need}"))


@pytest.fixture(params=available_paths())
def simd_path(request):
    """Runs a test once on each vector path that this processor has."""
    with forced_path(request.param):
        yield request.param


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real samples beside the project; a test that takes it is skipped without it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no ../shared/data")
    return folder
