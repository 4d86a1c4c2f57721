import json
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import sweep_engine

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def build(kind, folder):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", folder], cwd=ROOT, check=True
    )
    (built,) = folder.glob("sweep_engine-*")
    return built


def test_the_sdist_holds_the_project_alone_and_each_file_names_one_version(tmp_path):
    with tarfile.open(build("sdist", tmp_path)) as archive:
        paths = [Path(name).parts for name in archive.getnames()]
    version = sweep_engine.__version__
    assert {parts[0] for parts in paths} == {f"sweep_engine-{version}"}
    assert {parts[1] for parts in paths} - {".gitignore"} == {
        *("sweep_engine", "tests", "docs", "benchmarks", "experiments", "pyproject.toml", "PKG-INFO"),
        *("README.md", "CHANGELOG.md", "CITATION.cff", "LICENSE", "Makefile"),
    }
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_the_wheel_runs_the_main_job_from_an_empty_folder(tmp_path):
    """The dependencies are borrowed from this environment; the package comes from the wheel alone."""
    wheel = build("wheel", tmp_path)
    assert "sweep_engine/py.typed" in zipfile.ZipFile(wheel).namelist()
    assert "sweep_engine/__init__.pyi" in zipfile.ZipFile(wheel).namelist()
    home, work = tmp_path / "environment", tmp_path / "work"
    work.mkdir()
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    install = ["install", "--quiet", "--no-index", "--no-deps", wheel]
    subprocess.run([sys.executable, "-m", "pip", "--python", home / "bin/python", *install], check=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(x for x in sys.path if x.endswith("site-packages")))

    def output(*command):
        return subprocess.check_output(command, cwd=work, text=True)

    assert str(packages) in output(
        home / "bin/python", "-c", "import sweep_engine; print(sweep_engine.__file__)"
    )
    rows = json.loads(output(home / "bin/sweep", "prcc", "canine-distemper", "--out", "run", "--json"))
    assert min(rows, key=lambda row: row["prcc"])["parameter"] == "d"
    assert "PRCC" in (work / "run/report.html").read_text(encoding="utf-8")


def test_help_imports_nothing_heavy():
    log = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sweep_engine", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in log.stderr.splitlines()}
    assert "prcc" in log.stdout and "typer" in imported
    assert imported.isdisjoint({"jax", "pandas", "scipy", "matplotlib", "pyarrow"})
