"""The `[vary]` table: which inputs of a model vary, and how."""

import itertools
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep_engine.errors import SweepError, located
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import names_in
from sweep_engine.expressions.tokens import plain
from sweep_engine.files import system_path
from sweep_engine.model import Model
from sweep_engine.study.distributions import Distribution, parse_distribution

_PERCENTAGE = re.compile(r"(?:±|\+/?-)?([0-9]*[.,]?[0-9]+(?:[eE]-?[0-9]+)?)%")
_FORMS = 'Write [low, high], "25%", { dist = "...", ... } or { values = [...] }'
_MOST_CORNER_INPUTS = 10  # each doubles the corners to try
_JUST_ABOVE_ZERO = 1e-300  # stands for a lower end of 0 that no sample reaches


def resolve_vary(
    model: Model,
    vary: Mapping[str, Any] | str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
) -> dict[str, Distribution]:
    """The distribution of each varied input. `vary` is the table, or a ranges file relative to `folder`."""
    table = {"file": vary} if isinstance(vary, str | os.PathLike) else vary
    if not isinstance(table, Mapping):
        raise SweepError(f"vary: expected a table or the path of a ranges file, found {repr(vary)[:60]}.")
    entries: list[tuple[str, str, Any]] = []
    for key, entry in table.items():
        if key == "file" and (table is not vary or key not in model.parameters):
            from sweep_engine.study.ranges import read_ranges

            entries += read_ranges(system_path(os.path.expanduser(str(entry)), folder or "."))
        else:
            entries.append((f"vary.{key}", str(key).strip(), entry))

    named: dict[str, Any] = {}
    for place, key, entry in entries:
        with located(place):
            name = key if key == "*" else model.input_name(key)
            if name in named:
                raise SweepError(f"{name} is given twice. Keep one.")
            named[name] = entry if key == "*" else _distribution(model, name, entry)
    inputs: dict[str, Distribution] = {}
    for name, entry in named.items():
        with located('vary."*"'):
            inputs |= _the_rest(model, entry, named) if name == "*" else {name: entry}
    _check_orders(model, inputs)
    return inputs


def _the_rest(model: Model, entry: Any, taken: Mapping[str, Any]) -> dict[str, Distribution]:
    if not isinstance(entry, str):
        raise SweepError(f'this takes a percentage such as "25%", but found {repr(entry)[:60]}.')
    orders = names_in(model.orders or ())
    rest = [name for name, x in model.parameters.items() if x and name not in taken and name not in orders]
    return {name: _distribution(model, name, entry) for name in rest}


def _distribution(model: Model, name: str, entry: Any) -> Distribution:
    if isinstance(entry, Distribution):
        return entry
    if isinstance(entry, Mapping):
        return parse_distribution(entry)
    if isinstance(entry, str):
        return _around(model, name, entry)
    entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if not isinstance(entry, list | tuple):
        raise SweepError(f"{repr(entry)[:60]} is not a range. {_FORMS}; a fixed value goes under [set].")
    if len(entry) == 4 and all(isinstance(x, int) for x in entry):
        raise SweepError(
            "a range is [low, high], but found 4 values. Write decimals with a point, and thousands with no "
            "comma. Four separate values are written { values = [...] }."
        )
    if len(entry) != 2:
        raise SweepError(
            f"a range is [low, high], but found {len(entry)} values. "
            "For a list of values write { values = [...] }."
        )
    return parse_distribution({"low": entry[0], "high": entry[1]})


def _around(model: Model, name: str, text: str) -> Distribution:
    match = _PERCENTAGE.fullmatch("".join(plain(text).split()))
    if not match:
        raise SweepError(f"{text[:60]!r} is not a percentage. {_FORMS}.")
    share = float(match[1].replace(",", ".")) / 100
    if not 0 < share <= 1:
        raise SweepError(
            f"a percentage lies above 0% and up to 100%, but found {text}. Or write [low, high]."
        )
    starts = dict(zip((f"{state}(0)" for state in model.states), evaluate(model.starts, model.values)))
    centre = float({**starts, **model.parameters}[name])
    if centre == 0:
        raise SweepError(f"{name} is 0 in the model, and {text} of 0 is no range. Write [low, high].")
    low, high = sorted((centre * (1 - share), centre * (1 + share)))
    return parse_distribution({"low": low, "high": high})


def _check_orders(model: Model, inputs: Mapping[str, Distribution]) -> None:
    """Tries the corners of the ranges. A sample that leaves (0, 1] between them gets a status."""
    for order in dict.fromkeys(model.orders or ()):
        names = [name for name in inputs if name in names_in([order])][:_MOST_CORNER_INPUTS]
        corners = np.array(list(itertools.product(*(_reach(inputs[name]) for name in names))))
        with np.errstate(all="ignore"):
            reached = np.asarray(evaluate([order], {**model.values, **dict(zip(names, corners.T))})[0])
        if not ((reached > 0) & (reached <= 1)).all():
            raise SweepError(
                f"vary.{names[0]}: {inputs[names[0]]} takes the order from {reached.min():g} to "
                f"{reached.max():g}, but a Caputo order lies in (0, 1]. Give a low and a high within that."
            )


def _reach(distribution: Distribution) -> tuple[float, float]:
    """Only a plain range or a list puts samples on its lower end."""
    low, high = distribution.support
    if low == 0 and distribution.kind not in ("uniform", "values"):
        low = _JUST_ABOVE_ZERO
    return low, high
