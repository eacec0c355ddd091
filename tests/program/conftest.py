import os

# Each worker of the suite has one core, where the threads of numpy and healpy only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest  # noqa: E402

from program import Program  # noqa: E402

# These files take longest, so they start first, and no worker is left alone with one at the end.
SLOWEST_FILES = ("test_install", "test_full_size", "test_memory_model", "test_slurm", "test_unused_keys",
                 "test_report", "test_examples", "test_engine", "test_noise_fit", "test_covariance")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the first case of each test marked quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: covers a command or a feature once for tools/check --quick")


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: not item.path.name.startswith(SLOWEST_FILES))
    if config.getoption("quick"):
        first_cases = {}
        for item in items:
            if item.get_closest_marker("quick"):
                first_cases.setdefault((item.path, item.originalname), item)
        items[:] = first_cases.values()


@pytest.fixture
def ringscan(tmp_path):
    """Runs the program in an empty folder."""
    return Program(tmp_path)


@pytest.fixture(scope="module")
def shared_ringscan(tmp_path_factory):
    """Runs the program in a folder whose results the tests of one file share."""
    return Program(tmp_path_factory.mktemp("shared"))
