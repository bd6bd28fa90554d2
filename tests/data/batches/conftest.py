import pytest

from streams import FRAME, short_batches, write_files

__all__ = ["short_batches"]


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    return write_files(FRAME, tmp_path_factory.mktemp("survey"))
