import json

import pandas as pd
import pytest

from sweep_engine import Analysis, SweepError
from sweep_engine.store.chunks import Chunks
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import replace_files
from sweep_engine.store.stored_analysis import read_analysis, store_analysis

RECORD = {"id": "run", "chunks": {"count": 1}, "study": {"analysis": {"dummy": False}}}


class Killed(Exception):
    pass


class Dying(Folder):
    """Stops after so many files have been written."""

    def __init__(self, location, writes):
        super().__init__(location)
        self.writes = writes

    def write(self, name, data):
        if not self.writes:
            raise Killed
        self.writes -= 1
        super().write(name, data)


def as_command(folder, names):
    replace_files(folder, {f"{name}.parquet": b"" for name in names}, index="tables.json", command="sweep x")


def as_analysis(folder, names):
    store_analysis(Chunks(folder, RECORD), Analysis(tables=dict.fromkeys(names, pd.DataFrame({"x": [1.0]}))))


@pytest.mark.parametrize("write", [as_command, as_analysis])
@pytest.mark.parametrize("writes", range(4))
def test_a_kill_at_any_write_leaves_no_file_that_looks_foreign(tmp_path, write, writes):
    write(Folder(tmp_path), "ab")
    with pytest.raises(Killed):
        write(Dying(tmp_path, writes), "bc")
    if write is as_analysis and writes:
        assert read_analysis(Chunks(Folder(tmp_path), RECORD)) is None
    write(Folder(tmp_path), "cd")
    assert Folder(tmp_path).names() == ["c.parquet", "d.parquet", "tables.json"]


@pytest.mark.parametrize("write", [as_command, as_analysis])
def test_a_foreign_file_is_refused_before_anything_is_written(tmp_path, write):
    (tmp_path / "b.parquet").write_text("mine")
    with pytest.raises(SweepError, match="b.parquet .* left as it is"):
        write(Folder(tmp_path), "ab")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b.parquet": "mine"}


def test_each_manifest_keeps_its_layout(tmp_path):
    as_command(Folder(tmp_path / "command"), "ba")
    as_analysis(Folder(tmp_path / "analysis"), "ba")
    command, analysis = (
        json.loads((tmp_path / x / "tables.json").read_text()) for x in ("command", "analysis")
    )
    assert command == {"written_by": "sweep x", "files": ["tables.json", "b.parquet", "a.parquet"]}
    assert analysis == {"run": "run", "options": {"dummy": False}, "tables": ["b", "a"], "notes": []}
