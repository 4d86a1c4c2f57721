"""Runs the examples of each page in order, in one empty folder, checks their figures, and follows links."""

import re
import shlex
from contextlib import nullcontext
from decimal import Decimal
from pathlib import Path

import pytest

from sweep_engine import SweepWarning
from sweep_engine.status import NAMES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE = re.compile(r"# ([\w/-]+\.\w+)\n")
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
WORD = re.compile(rf"{NUMBER.pattern}|\w+")
FIGURE = re.compile(r"-?\d+\.\d{2,}")  # a number with fewer decimals is mostly a setting, and no result
WARNINGS = {"docs/fitting.md": "The noise is fitted from only 11"}  # that a page's Python examples give


def path_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each block's language and text, and the prose between it and the next block."""
    _, *pieces = BLOCK.split(page.read_text(encoding="utf-8"))
    return list(zip(pieces[::3], pieces[1::3], pieces[2::3]))


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["sweep"]]


def has_examples(page):
    return any(
        FILE.match(text) or language == "python" or (language == "sh" and commands(text))
        for language, text, _ in blocks(page)
    )


def rounds_to(printed, shown):
    """Whether the page's word is the printed one, or its number is that one with fewer digits."""
    if not (NUMBER.fullmatch(printed) and NUMBER.fullmatch(shown)):
        return printed == shown
    half_a_digit = Decimal(5).scaleb(Decimal(shown).as_tuple().exponent - 1)
    return abs(Decimal(printed) - Decimal(shown)) <= half_a_digit


def lines_not_printed(shown, printed):
    """A page may leave lines out, but shows the others in their order."""
    remaining = (WORD.findall(line) for line in printed.splitlines())
    return [
        line
        for line in shown.splitlines()
        if (words := WORD.findall(line))
        and not any(len(x) == len(words) and all(map(rounds_to, x, words)) for x in remaining)
    ]


def figures_not_printed(text, prose, printed):
    """Of those in a block's comments, and in the paragraph that follows it."""
    paragraph = re.sub(r"`[^`]*`", "", prose.strip().partition("\n\n")[0])
    quoted = FIGURE.findall(" ".join([*re.findall(r"  # (.*)", text), paragraph]))
    return [shown for shown in quoted if not any(rounds_to(x, shown) for x in NUMBER.findall(printed))]


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=path_of)
def test_the_examples_run_and_print_what_the_page_shows(page, sweep, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    printed = ""  # by the block before, if no heading has come since
    for language, text, prose in blocks(page):
        before, printed = printed, ""
        if named := FILE.match(text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            expected = WARNINGS.get(path_of(page))
            with pytest.warns(SweepWarning, match=expected) if expected else nullcontext():
                exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for command in commands(text):
                result = sweep(*command)
                assert result.code == 0, f"sweep {shlex.join(command)}: {result.err}"
                printed += result.out
        elif language == "text" and before:
            assert lines_not_printed(text, before) == [], before
        if printed:
            assert figures_not_printed(text, prose, printed) == [], printed
        if re.search("^#", prose, re.MULTILINE):
            printed = ""


def test_a_stale_figure_is_noticed():
    printed = " name  prcc\n───────\n beta  0.97614\n k  -2.4e-06%\n"
    assert lines_not_printed("name prcc\n---\nbeta 0.976\nk -2e-06%", printed) == []
    assert lines_not_printed("beta 0.977", printed) == ["beta 0.977"]
    assert lines_not_printed("k 2e-06%", printed) == ["k 2e-06%"]
    assert figures_not_printed("print(x)  # 0.98, 0.97", "It is 0.9762.\n\n0.55", printed) == [
        "0.97",
        "0.9762",
    ]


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
