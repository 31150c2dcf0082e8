import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def released(request, tmp_path_factory):
    """The directories that an earlier release wrote, from the archive that the test's module names."""
    place = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).parent / "released" / request.module.ARCHIVE) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(place)
    return place
