import pytest

from program import Program


@pytest.fixture
def ringscan(tmp_path):
    """Runs the program in an empty folder."""
    return Program(tmp_path)


@pytest.fixture(scope="module")
def shared_ringscan(tmp_path_factory):
    """The same, for results that the tests of one file share."""
    return Program(tmp_path_factory.mktemp("shared"))
