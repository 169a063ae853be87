import pytest

from studies import run_sweep
from tests.studies.small import STUDY, write_study


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """The small study, unbroken, on one worker."""
    folder = tmp_path_factory.mktemp("a study")
    return run_sweep(write_study(folder, **STUDY), folder / "out", workers=1)
