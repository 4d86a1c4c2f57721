import ast
import os
import resource
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest

import sweep_engine as se
from sweep_engine import files
from sweep_engine.store.folder import Folder
from sweep_engine.store.manifest import replace_files

ROOT = Path(se.__file__).parents[1]
ALWAYS_WRITE = {"write_text", "write_bytes", "touch", "tofile", "savetxt", "savez", "to_excel"}
ALWAYS_WRITE |= {"mkstemp", "NamedTemporaryFile", "copyfile", "copy2", "copytree", "pipe_file", "put_file"}
WRITE_TO_A_PLACE = {"to_csv", "to_parquet", "to_json", "to_html", "to_latex", "to_pickle", "to_feather"}
WRITE_TO_A_PLACE |= {"savefig", "print_png", "write_table", "ParquetWriter"}
OF_LIBRARIES = {
    "np.save",
    "json.dump",
    "pickle.dump",
    "os.replace",
    "os.rename",
    "shutil.copy",
    "shutil.move",
}
ALLOWED = {
    "sweep_engine/store/folder.py": {"pipe_file"},  # behind a URL: one request, or a draft that is moved
    # Into memory.
    "sweep_engine/figures/style.py": {"savefig", "print_png"},
    "sweep_engine/store/parts.py": {"ParquetWriter", "write_table"},
    "sweep_engine/store/stored_analysis.py": {"write_table"},
}


def writes(call):
    """The name of the function, if this call may write a file."""
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    if name in ("open", "OSFile", "FileIO"):
        given = [*call.args, *(x.value for x in call.keywords if x.arg == "mode")]
        modes = [x.value for x in given if isinstance(x, ast.Constant) and isinstance(x.value, str)]
        return name if any(set(x) <= set("rwxabt+") and set(x) & set("wxa+") for x in modes) else None
    has_place = call.args or any(x.arg in ("path", "path_or_buf", "buf") for x in call.keywords)
    is_method = isinstance(call.func, ast.Attribute)
    owner = getattr(getattr(call.func, "value", None), "id", "")
    is_library = f"{owner}.{name}" in OF_LIBRARIES
    found = is_library or name in ALWAYS_WRITE or name in WRITE_TO_A_PLACE and is_method and has_place
    return name if found else None


def test_only_the_writer_writes_files():
    found = {}
    for path in [*ROOT.glob("sweep_engine/**/*.py"), *ROOT.glob("experiments/**/*.py")]:
        calls = [x for x in ast.walk(ast.parse(path.read_bytes())) if isinstance(x, ast.Call)]
        if names := set(filter(None, map(writes, calls))):
            found[path.relative_to(ROOT).as_posix()] = names
    assert found.pop("sweep_engine/files.py") == {"open", "replace"}
    assert found == ALLOWED


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["x.csv", "x.parquet", "x.svg"])
def test_a_full_disk_leaves_the_earlier_file_and_names_it(sweep, tmp_path, name):
    (tmp_path / name).write_bytes(b"earlier")
    sweep("simulate", "sir", "--t-end", 9)
    with files_of_at_most(8192):
        result = sweep("simulate", "sir", "--t-end", 9, "--out", tmp_path / name, "--force")
    assert result.code == 2 and f"{name}: cannot write the file (File too large)" in result.err
    assert contents(tmp_path) == {name: b"earlier"}


def test_a_folder_keeps_all_its_earlier_results_until_all_new_ones_are_written(tmp_path):
    def save(results):
        replace_files(Folder(tmp_path), results, index="x.json", command="sweep x")

    (tmp_path / "mine.png").write_bytes(b"mine")
    save({"a.csv": b"old", "b.png": b"old"})
    before = contents(tmp_path)
    with files_of_at_most(1000), pytest.raises(se.SweepError, match="b.svg: cannot write"):
        save({"a.csv": b"new", "b.svg": bytes(2000)})
    assert contents(tmp_path) == before
    save({"a.csv": b"new", "b.svg": b"new"})
    assert set(contents(tmp_path)) == {"mine.png", "x.json", "a.csv", "b.svg"}


def test_a_new_project_is_both_files_or_neither(tmp_path):
    sizes = [path.stat().st_size for path in se.new_project(tmp_path / "whole")]
    with files_of_at_most(max(sizes) - 1), pytest.raises(se.SweepError, match="toml: cannot write"):
        se.new_project(tmp_path / "cut")
    assert contents(tmp_path / "cut") == {}


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / ("é" * 125 + ".csv"), tmp_path / "link.csv"
    target.write_bytes(b"old")
    target.chmod(0o640)
    link.symlink_to(target)
    files.write_file(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_stays_a_pipe(sweep, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.tex")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    sweep("show", "sir", "--out", pipe)
    assert os.read(reader, 7) == rb"\begin{" and pipe.is_fifo()
    os.close(reader)


def test_standard_output_is_written_to_even_if_it_is_a_file(capfd):
    files.write_file(Path("/dev/stdout"), b"rows")
    assert capfd.readouterr().out == "rows"


def test_another_analysis_removes_the_earlier_tables_and_report(tmp_path):
    study = {"model": "sir", "vary": {"beta": "20%"}, "design": {"samples": 20}}
    se.run(study, tmp_path)
    (tmp_path / "figures" / "mine.png").write_bytes(b"mine")
    se.run({**study, "analysis": {"dummy": True}}, tmp_path, analysis=False)
    left = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert left == {"run.json", "part-000000.parquet", "mine.png"}
