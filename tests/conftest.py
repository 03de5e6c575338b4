import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not part of the project."""
    folder = os.environ.get("XQVAR_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("XQVAR_TEST_DATA does not name a folder of real files")
    return Path(folder)
