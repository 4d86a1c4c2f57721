"""What one paper's reproduction records: runs, figures, tables, and the paper's claims beside our values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.text import Text

import sweep_engine as se
from sweep_engine.files import write_file
from sweep_engine.tables import to_latex

_SUBSCRIPTED = re.compile(r"\b([A-Z])_([A-Z])\b")


@dataclass(frozen=True, kw_only=True)
class Claim:
    key: str
    statement: str
    stated: Mapping[str, str]  # numbers as the paper prints them
    computed: Mapping[str, Any]
    verdict: str  # reproduced or differs
    reason: str


def agrees(printed: str, value: float) -> bool:
    """Within one unit of the last printed digit, because the papers cut digits off as often as they round."""
    return abs(value - float(printed)) < 10.0 ** int(Decimal(printed).as_tuple().exponent)


def nearest(found: Sequence[se.Equilibrium], point: Mapping[str, Any]) -> se.Equilibrium:
    return min(found, key=lambda x: sum((x.state[name] - float(value)) ** 2 for name, value in point.items()))


def equilibrium_table(found: Sequence[se.Equilibrium]) -> pd.DataFrame:
    return pd.DataFrame([{**x.state, "kind": x.kind, "stable": x.stable} for x in found])


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, size=8, loc="left")


@dataclass(kw_only=True)
class Notebook:
    folder: Path
    quick: bool
    figure_format: str = "png"
    claims: list[Claim] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)  # captions by file name
    tables: dict[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    runs: dict[str, se.Run] = field(default_factory=dict)

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def run(self, name: str, study: se.Study | Path, **quick: int) -> se.Run:
        """Runs a study, with its own report. `quick` has the keys of [design] for the reduced size."""
        study = se.load_study(study)
        study = study.with_design(**quick) if self.quick else study
        self.runs[name] = se.run(study, self.folder / "runs" / name)
        return self.runs[name]

    def figure(self, name: str, ax: Axes, caption: str) -> None:
        """Saves the whole figure of `ax`, with a name such as A_I set as a subscript."""
        for text in ax.figure.findobj(Text):
            text.set_text(_SUBSCRIPTED.sub(r"$\\mathregular{\1_\2}$", text.get_text()))
        for kind in {"png", self.figure_format}:
            se.plot.save(ax, self.folder / "figures" / f"{name}.{kind}")
        self.figures[name] = caption

    def table(self, name: str, table: pd.DataFrame, caption: str) -> None:
        place = self.folder / "tables"
        write_file(place / f"{name}.csv", table.to_csv(index=False).encode())
        write_file(place / f"{name}.tex", to_latex(table, digits=6).encode())
        self.tables[name] = caption, table

    def claim(
        self,
        key: str,
        statement: str,
        computed: Mapping[str, Any],
        *,
        stated: Mapping[str, str] | None = None,
        holds: bool = True,
        reason: str = "unexplained",
    ) -> None:
        """A claim is reproduced if `holds`, and each number that is `stated` agrees with the computed one."""
        stated = stated or {}
        same = bool(holds) and all(agrees(printed, computed[name]) for name, printed in stated.items())
        self.claims.append(
            Claim(
                key=key,
                statement=statement,
                stated=stated,
                computed={name: x.item() if hasattr(x, "item") else x for name, x in computed.items()},
                verdict="reproduced" if same else "differs",
                reason="" if same else reason,
            )
        )
