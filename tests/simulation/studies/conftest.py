import pytest

from tests.simulation.studies.rig import write_depot


@pytest.fixture
def depot(tmp_path):
    write_depot(tmp_path)
    return tmp_path
