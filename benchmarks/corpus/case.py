"""Reads the corpus's model files. A case is one model, run as one kind: ODE, events, Caputo or steady.

| Key | Meaning |
|---|---|
| `description`, `equations`, `infected`, `[initial]` | As in a model file. One equation a line, no indices |
| `[parameters]` | A number, or `[low, high]` for one that is drawn log-uniformly |
| `switches` | The times at which a rate jumps, as numbers or formulas of parameters |
| `[[events]]`, `[series]` | As in a model file. A series without `times` has a value a day |
| `[ode]`, `[caputo]` | One table for each kind that is run, with `t_end` and `outputs` |
| `[ode]` in `models/events/` | The kind `events`: an ODE with events, series or functions of its own |
| `[steady.outputs]` | Outputs that need no time. Such models are in `models/steady/` |
| `[steady.by_hand]` | The faces, conservation laws and R0, as `SteadyProblem` takes them |
| `order` in `[caputo]` | As in a model file |
| `parameters` in a kind's table | Added to the model's, or in their place |

An output is a single term, such as `max(beta*S*I, after=100)`. States stay positive once they have left 0.
"""

import math
import tomllib
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sweep_engine as se

KINDS = ("ode", "events", "caputo", "steady")
_MODELS = Path(__file__).parent / "models"


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    kind: str
    text: str
    equations: str
    infected: list[str]
    initial: dict[str, float | str]
    fixed: dict[str, float]
    ranges: dict[str, list[float]]
    switches: list[float | str]
    events: list[dict[str, Any]]
    series: dict[str, dict[str, Any]]
    order: Any
    t_end: float | None
    by_hand: dict[str, Any]
    outputs: dict[str, str]

    def model(self) -> se.Model:
        """The product's model, with each varied parameter at the geometric middle of its range."""
        middles = {name: math.sqrt(low * high) for name, (low, high) in self.ranges.items()}
        return se.Model(
            name=self.name,
            equations=self.equations,
            parameters=self.fixed | middles,
            initial=self.initial,
            infected=self.infected,
            order=self.order,
            events=self.events,
            series=self.series,
        )

    def rows(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Log-uniform samples of the varied parameters. A row does not depend on `count`."""
        generator = np.random.default_rng([seed, zlib.crc32(f"{self.name} {self.kind}".encode())])
        shares = generator.random((count, len(self.ranges)))
        low, high = np.array(list(self.ranges.values()), dtype=float).T
        return pd.DataFrame(low * (high / low) ** shares, columns=list(self.ranges))


def _folder(kind: str) -> Path:
    return _MODELS / kind if kind in ("events", "steady") else _MODELS


def _table(kind: str) -> str:
    return "ode" if kind == "events" else kind


def _with_times(series: dict[str, Any]) -> dict[str, Any]:
    return {"times": list(range(len(series["values"])))} | series


def load_case(name: str, kind: str = "ode") -> Case:
    text = (_folder(kind) / f"{name}.toml").read_text(encoding="utf-8")
    file = tomllib.loads(text)
    run = file[_table(kind)]
    parameters = file["parameters"] | run.get("parameters", {})
    return Case(
        name=name,
        kind=kind,
        text=text,
        equations=file["equations"],
        infected=file.get("infected", []),
        initial=file["initial"],
        fixed={name: value for name, value in parameters.items() if not isinstance(value, list)},
        ranges={name: value for name, value in parameters.items() if isinstance(value, list)},
        switches=file.get("switches", []),
        events=file.get("events", []),
        series={name: _with_times(table) for name, table in file.get("series", {}).items()},
        order=run["order"] if kind == "caputo" else None,
        t_end=None if kind == "steady" else run["t_end"],
        by_hand=run.get("by_hand", {}),
        outputs=run["outputs"],
    )


def all_cases() -> list[Case]:
    return [
        load_case(path.stem, kind)
        for kind in KINDS
        for path in sorted(_folder(kind).glob("*.toml"))
        if _table(kind) in tomllib.loads(path.read_text("utf-8"))
    ]
