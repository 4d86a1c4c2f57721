"""`make reproduce`: every figure, table and claim of the four papers, and an index page."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import sweep_engine as se
from experiments import pages
from experiments.notebook import Notebook
from sweep_engine.files import write_file

PAPERS = ("distemper", "fractional", "saturated", "allee")
_MARK = ".reproduce"


def _claim_folder(out: Path) -> None:
    if out.exists() and not (out / _MARK).exists() and (out.is_file() or any(out.iterdir())):
        raise se.SweepError(f"{out} holds other files, and is left as it is. Use an empty or new folder.")
    write_file(out / _MARK, b"")


def reproduce(
    out: Path, names: Sequence[str] = PAPERS, *, quick: bool = False, figure_format: str = "png"
) -> Path:
    """Writes a folder for each paper, and returns the index page. Sweeps that are there already are kept."""
    if unknown := [name for name in names if name not in PAPERS]:
        raise se.SweepError(f"there is no paper '{unknown[0]}'. Choose from: {', '.join(PAPERS)}.")
    _claim_folder(out)
    books = {}
    for name in names:
        print(f"{name}: ", end="", flush=True)
        paper = importlib.import_module(f"experiments.{name}.paper")
        book = books[paper] = Notebook(folder=out / name, quick=quick, figure_format=figure_format)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", se.SweepWarning)
            paper.reproduce(book)
        pages.write_paper(paper, book, list(dict.fromkeys(str(x.message) for x in caught)))
        same = sum(claim.verdict == "reproduced" for claim in book.claims)
        print(f"{same} of {len(book.claims)} claims reproduced, {len(book.figures)} figures")
    return pages.write_index(out, books)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    parser.add_argument("papers", nargs="*", default=PAPERS, help=f"any of {', '.join(PAPERS)}")
    parser.add_argument("--quick", action="store_true", help="fewer samples and coarser grids")
    parser.add_argument("--out", type=Path, help="by default results/papers, or results/papers-quick")
    parser.add_argument("--figure-format", choices=("png", "svg", "pdf"), default="png", help="beside PNG")
    options = parser.parse_args(arguments)
    out = options.out or Path("results/papers-quick" if options.quick else "results/papers")
    try:
        index = reproduce(out, options.papers, quick=options.quick, figure_format=options.figure_format)
    except (se.SweepError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    print(f"Open {index}")


if __name__ == "__main__":
    main()
