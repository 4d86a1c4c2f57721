"""The pages: one for each paper, with its claims, figures and tables, and an index."""

import base64
import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2
import pandas as pd

import sweep_engine as se
from experiments.notebook import Notebook
from sweep_engine.files import write_file


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {_shown(x)}" for name, x in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ("–" if pd.isna(value) else f"{value:.7g}") if isinstance(value, float) else str(value)


def _write(template: str, path: Path, **values: Any) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["shown"] = _shown
    page = environment.get_template(template).render(version=se.__version__, **values)
    write_file(path, page.encode())


def write_paper(paper: ModuleType, book: Notebook, warnings: Sequence[str]) -> None:
    """index.html, and the claims as claims.json and claims.csv."""
    claims = [dataclasses.asdict(claim) for claim in book.claims]
    write_file(book.folder / "claims.json", (json.dumps(claims, indent=2) + "\n").encode())
    shown = pd.DataFrame(claims).map(_shown)
    write_file(book.folder / "claims.csv", shown.to_csv(index=False).encode("utf-8-sig"))
    files = {name: book.folder / "figures" / f"{name}.png" for name in book.figures}
    images = {name: base64.b64encode(path.read_bytes()).decode() for name, path in files.items()}
    _write("paper.html", book.folder / "index.html", paper=paper, book=book, images=images, warnings=warnings)


def write_index(folder: Path, books: Mapping[ModuleType, Notebook]) -> Path:
    _write("index.html", folder / "index.html", books=books)
    return folder / "index.html"
