import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("ECGMON_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ECGMON_DATA does not name the folder of PhysioNet databases")
    return Path(folder)
