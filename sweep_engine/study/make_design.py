"""From `[design]` and the inputs to rows: Latin hypercube, random, grid and the user's own table."""

import dataclasses
import hashlib
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.errors import SweepError, SweepWarning, did_you_mean, located
from sweep_engine.files import system_path
from sweep_engine.model import Model
from sweep_engine.study.correlation import correlate
from sweep_engine.study.design_options import Column, Design, DesignOptions, check_size
from sweep_engine.study.distributions import Distribution
from sweep_engine.study.streams import LatinColumn, stream_key, uniforms
from sweep_engine.study.structured import efast_design, morris_design, sobol_design

__all__ = ["Design", "DesignOptions", "make_design"]

DEFAULT_SAMPLES = 1000
_MAX_AXIS_POINTS = 10**7
_MOST_COLUMN_NOTES = 10  # so that a wide table does not bury the other notes
Inputs = Mapping[str, Distribution]


def make_design(
    options: DesignOptions, inputs: Inputs, model: Model, folder: str | os.PathLike[str] | None = None
) -> Design:
    """Checks everything now; rows are made on demand. A table's path is relative to `folder`."""
    if options.method == "table":
        return _table(options, inputs, model, Path(folder or "."))
    if not inputs:
        raise SweepError('vary: no input varies. Add one, as in beta = [0.1, 0.5], or "*" = "25%".')
    samples = options.samples or DEFAULT_SAMPLES
    if options.method == "grid":
        return _grid(options, inputs, model, samples)
    if options.method in ("lhs", "random"):
        kind = "Latin hypercube" if options.method == "lhs" else "Random design"
        note = f"{kind} of {samples:,} sample{'s' if samples > 1 else ''}"
        if options.correlation:
            note += ", rank-correlated"
        design = Design(
            size=samples,
            makers=_drawn(options, inputs, model, samples),
            notes=(f"{note}.",),
        )
    else:
        make = {"sobol": sobol_design, "efast": efast_design, "morris": morris_design}[options.method]
        design = make(options, inputs, samples)
    return dataclasses.replace(design, notes=(*design.notes, *_sign_notes(inputs, model, design.size)))


def _drawn(options: DesignOptions, inputs: Inputs, model: Model, size: int) -> dict[str, Column]:
    shares: dict[str, Column] = {
        name: partial(uniforms, stream_key(options.seed, "random", name))
        if options.method == "random"
        else LatinColumn(options.seed, name, size)
        for name in inputs
    }
    if options.correlation:
        shares |= correlate(shares, options.correlation, model, size)

    def value(name: str, rows: np.ndarray) -> np.ndarray:
        return inputs[name].quantile(shares[name](rows))

    return {name: partial(value, name) for name in inputs}


def _sign_notes(inputs: Inputs, model: Model, size: int) -> list[str]:
    notes = []
    for name, distribution in inputs.items():
        if distribution.kind == "normal" and model.values.get(name, 0) > 0:
            p = distribution.parameters
            share = math.erfc(p["mean"] / p["sd"] / math.sqrt(2)) / 2
            if share * size > 0.5:
                notes.append(
                    f"{name} is negative in {100 * share:.2g}% of samples. If it cannot be, add low = 0."
                )
    return notes


def _grid(options: DesignOptions, inputs: Inputs, model: Model, samples: int) -> Design:
    """Every combination, the last input changing fastest. Axes with no count share out `samples`."""
    counts = {name: len(x.values) for name, x in inputs.items() if x.values}
    ranges = [name for name in inputs if name not in counts]
    if isinstance(options.points, Mapping):
        for key, count in options.points.items():
            with located(f"design.points.{key}"):
                if (name := model.input_name(key)) not in ranges:
                    raise SweepError(f"{name} has no range under [vary].{did_you_mean(name, ranges)}")
            counts[name] = count
    elif options.points:
        counts |= dict.fromkeys(ranges, options.points)
    check_size("the grid", fixed := math.prod(counts.values()))
    if free := [name for name in ranges if name not in counts]:
        each = round((samples / fixed) ** (1 / len(free)))
        counts |= dict.fromkeys(free, max(2, each - (fixed * each ** len(free) > samples)))
    size = math.prod(counts.values())
    check_size("the grid", size)
    if max(counts.values()) > _MAX_AXIS_POINTS:
        raise SweepError(f"design: an axis of a grid has at most {_MAX_AXIS_POINTS:,} points. Ask for fewer.")

    def value(axis: np.ndarray, stride: int, rows: np.ndarray) -> np.ndarray:
        return axis[rows // stride % len(axis)]

    makers: dict[str, Column] = {}
    stride = size
    for name, x in inputs.items():
        stride //= counts[name]
        makers[name] = partial(value, np.array(x.values) if x.values else x.levels(counts[name]), stride)
    shape = " x ".join(str(counts[name]) for name in inputs)
    return Design(size=size, makers=makers, notes=(f"Grid of {shape} points: {size:,} samples.",))


def _warn_of_near_names(headers: Iterable[Any], model: Model, taken: list[str], place: object) -> None:
    """A column Beta, or R's I.0. for I(0), would leave that input fixed while the user thinks it swept."""

    def bare(name: Any) -> str:
        return "".join(filter(str.isalnum, str(name).casefold()))

    names = [*model.parameters, *(f"{state}(0)" for state in model.states)]
    fixed = {bare(name): name for name in names if name not in taken}
    for header in headers:
        if header not in taken and (name := fixed.get(bare(header))):
            warnings.warn(
                f"{place}: the column '{header}' is left out, and {name} keeps the model's value. "
                f"To sweep it, call the column {name}.",
                SweepWarning,
                stacklevel=2,
            )


def _without_flags(frame: Any) -> Any:
    """The table reader offers flags of `sweep analyze`, for which a design has no keys."""

    def reworded(text: str) -> str:
        text = re.sub(r"Say which [^.]*--decimal.*?, or save", "Save", text)
        return text.replace("--sheet chooses another", "to sweep another, save it as a file of its own")

    frame.attrs["notes"] = tuple(map(reworded, frame.attrs.get("notes", ())))
    frame.attrs["faults"] = {name: reworded(text) for name, text in frame.attrs.get("faults", {}).items()}
    return frame


def _table(options: DesignOptions, inputs: Inputs, model: Model, folder: Path) -> Design:
    """The user's rows. Inputs under `[vary]` are drawn beside them, as a Latin hypercube."""
    from sweep_engine.tables import numbers_in, read_table, with_named_index
    from sweep_engine.tables.summaries import without_summaries

    is_path = isinstance(options.table, str)
    path = system_path(os.path.expanduser(options.table), folder) if is_path else "design.table"
    frame = (
        _without_flags(read_table(path)) if is_path else without_summaries(with_named_index(options.table))
    )
    size = min(len(frame), options.samples or len(frame))
    columns = {}
    ignored = []
    with located(path):
        for header in frame.columns:
            try:
                name = model.input_name(header)
            except SweepError as error:
                ignored.append(str(error))
                continue
            if name in columns or name in inputs:
                raise SweepError(f"{name} is given twice, by two columns or by [vary] as well. Keep one.")
            columns[name] = numbers_in(frame, header)[:size].copy()
        if not columns or not size:
            raise SweepError(" ".join(["no column holds values of an input of the model.", *ignored[:1]]))

    _warn_of_near_names(frame.columns, model, [*columns, *inputs], path)
    which = "The first" if size < len(frame) else "The"
    notes = [f"{which} {size:,} rows of the table, for {', '.join(columns)}."]
    notes += [
        *frame.attrs.get("notes", ()),
        *(f"Column left out: {why}" for why in ignored[:_MOST_COLUMN_NOTES]),
    ]
    if (more := len(ignored) - _MOST_COLUMN_NOTES) > 0:
        notes.append(f"{more} more columns are not inputs of the model, and are left out.")
    if gaps := int((~np.isfinite(list(columns.values()))).any(axis=0).sum()):
        notes.append(f"{gaps:,} rows lack a value; they keep their place, with the status invalid_input.")
    digest = hashlib.sha256(repr(list(columns)).encode())
    for values in columns.values():
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    makers = {name: values.__getitem__ for name, values in columns.items()}
    return Design(
        size=size,
        makers={**makers, **_drawn(options, inputs, model, size)},
        notes=tuple(notes),
        fingerprint=digest.hexdigest(),
    )
