"""Runs the examples of each page in order, in one empty folder, and follows its links."""

import re
import shlex
from pathlib import Path

import pytest

from sweep_engine.status import NAMES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def path_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# ([\w/-]+\.\w+)\n", text):
            yield "file", (named[1], text)
        elif language == "python":
            yield "python", text
        elif language == "sh":
            lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
            yield from (("sweep", words[1:]) for words in lines if words[:1] == ["sweep"])


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=path_of)
def test_the_examples_run(page, sweep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for kind, example in examples(page):
        if kind == "file":
            Path(example[0]).parent.mkdir(parents=True, exist_ok=True)
            Path(example[0]).write_text(example[1], encoding="utf-8")
        elif kind == "python":
            exec(compile(example, page.name, "exec"), names)
        else:
            result = sweep(*example)
            assert result.code == 0, f"sweep {shlex.join(example)}: {result.err}"


@pytest.mark.parametrize("page", PAGES, ids=path_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose)
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings], anchor


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [path_of(page) for page in PAGES[1:] if f"]({path_of(page)})" not in text] == []


def test_the_index_of_methods_lists_every_page_of_its_folder():
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    pages = (ROOT / "docs/methods").glob("*.md")
    assert [page.name for page in pages if f"](methods/{page.name})" not in text] == []


def test_every_status_has_its_advice():
    text = (ROOT / "docs/how-to/statuses.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^### `(\w+)`$", text, re.MULTILINE)) == sorted(NAMES)
