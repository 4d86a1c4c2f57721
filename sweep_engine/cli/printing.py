"""The ways in which commands print.

Results go to stdout; notes, warnings and progress go to stderr, so `--json` leaves stdout strict JSON.
"""

import itertools
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sweep_engine.cli.waiting import end_wait
from sweep_engine.store.strict_json import strict

if TYPE_CHECKING:
    import pandas as pd

MOST_SIDE_BY_SIDE = 8  # columns of numbers that a terminal can show
_MOST_LAID_OUT = 500  # rows; Rich takes a second for every 3,000
_PIPED_WIDTH = 250  # characters; a file or a pipe has no width, and a folded row is hard to search


def print_json(value: Any) -> None:
    """NaN and infinity become null."""
    end_wait()
    print(json.dumps(strict(value), allow_nan=False))


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str, *, style: str | None = None, result: bool = False) -> None:
    """A note on stderr, or with `result` a line of the answer on stdout. The text is never read as markup."""
    from rich.console import Console
    from rich.text import Text

    if result:
        end_wait()
    Console(stderr=not result, soft_wrap=True).print(Text(_printable(text), style=style or ""))


def answer(text: str = "", style: str | None = None) -> None:
    """A line of the answer, on stdout."""
    say(text, style=style, result=True)


def say_each(notes: Iterable[str], prefix: str = "") -> None:
    for note in notes:
        say(prefix + note)


def _cell(value: Any) -> str:
    value = strict(value) if value not in (math.inf, -math.inf) else str(value)
    if value is None:
        return ""
    return _printable(f"{value:.6g}" if isinstance(value, float) else str(value))


def _aligned(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in itertools.zip_longest(header, *body, fillvalue="")]
    lines = [" " + "   ".join(map(str.ljust, row, widths)) for row in (header, *body)]
    return "\n".join([lines[0], "-" * (len(lines[0]) + 1), *lines[1:]])


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]], *, title: str | None = None) -> None:
    """Floats are shown to six digits; pass text for any other form."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    header, *body = ([_cell(value) for value in row] for row in (columns, *rows))
    end_wait()
    if title:
        answer(title, "bold")
    if len(body) > _MOST_LAID_OUT:
        print(_aligned(header, body))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in header:
        table.add_column(Text(column), overflow="fold")
    for row in body:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=_PIPED_WIDTH)).print(table)


def print_frame(table: "pd.DataFrame", *, title: str | None = None) -> None:
    print_table(list(table.columns), table.itertuples(index=False), title=title)
