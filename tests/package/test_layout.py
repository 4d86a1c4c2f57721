from pathlib import Path

import pytest

import sweep_engine

PACKAGE = Path(sweep_engine.__file__).parent
FOLDERS = sorted({path.parent for path in PACKAGE.rglob("*.py")})


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_no_folder_has_more_than_18_files(folder):
    assert sum(path.is_file() for path in folder.iterdir()) <= 18
