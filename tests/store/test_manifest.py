import json
import os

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


def kill_after(monkeypatch, renames):
    rename, left = os.replace, iter(range(renames))

    def dying(*paths):
        if next(left, None) is None:
            raise Killed
        rename(*paths)

    monkeypatch.setattr(os, "replace", dying)


def as_command(folder, names):
    replace_files(folder, {f"{name}.parquet": b"" for name in names}, index="tables.json", command="sweep x")


def as_analysis(folder, names):
    store_analysis(Chunks(folder, RECORD), Analysis(tables=dict.fromkeys(names, pd.DataFrame({"x": [1.0]}))))


@pytest.mark.parametrize("write", [as_command, as_analysis])
@pytest.mark.parametrize("renames", range(3))
def test_a_kill_at_any_rename_leaves_no_mix_and_no_foreign_look(tmp_path, monkeypatch, write, renames):
    write(Folder(tmp_path), "ab")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        kill_after(patch, renames)
        write(Folder(tmp_path), "bc")
    assert not (tmp_path / "a.parquet").exists()
    if write is as_analysis:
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
