"""run.json: the resolved study and model, the chunk plan and the versions. Reading it runs no user code."""

import dataclasses
import hashlib
import itertools
import json
import math
import platform
import warnings
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.evaluation.scenarios import output_columns
from sweep_engine.expressions.misprints import misprints
from sweep_engine.expressions.tokens import plain, uncommented_lines
from sweep_engine.model import Model
from sweep_engine.model.events import place_of
from sweep_engine.model.model_file import from_table, to_table
from sweep_engine.store.folder import Folder
from sweep_engine.study.design_options import Design
from sweep_engine.study.study import Study
from sweep_engine.system import features
from sweep_engine.system.opaque import OpaqueFunction
from sweep_engine.version import __version__

FORMAT = 2  # the newest
NAME = "run.json"
_WRITER = "sweep-engine"
_LIBRARIES = ("jax", "llvmlite", "numpy", "scipy", "pyarrow", "SALib", "diffrax")
_SHAPE: dict[str, Any] = {
    **dict.fromkeys(("id", "backend", "backend_reason"), str),
    **dict.fromkeys(("study", "model", "chunks", "versions", "landmarks"), dict),
    **dict.fromkeys(("step", "function"), dict | None),
    **dict.fromkeys(("inputs", "notes"), list),
    "samples": int,
}
_SAME_DRAW = 1e-9  # relative; far above rounding, and far below the gap between two random draws
_FINGERPRINT_DIGITS = 16  # part of the format: a run's id starts with them
_FORMULAS = {"model": ("equations", "initial", "new_infections", "order"), "study": ("outputs",)}
_MOST_QUOTED = 120  # characters of a changed value: a line of equations
_MOST_LISTED = 6  # entries of a list that is quoted whole
_MOST_PARAMETERS = 3  # named one by one; an array is a parameter for each of its numbers

Record = dict[str, Any]


def _landmarks(design: Design) -> dict[str, list[float | None]]:
    """The first, middle and last sample."""
    rows = np.array([0, design.size // 2, design.size - 1])
    return {
        name: [x if math.isfinite(x) else None for x in make(rows).tolist()]
        for name, make in design.makers.items()
    }


def check_landmarks(record: Record, design: Design) -> None:
    """Another release of a library may draw other rows from one seed. Rounding may differ between CPUs."""
    for name, now in _landmarks(design).items():
        old = np.array(record["landmarks"].get(name), float)
        new = np.array(now, float)
        scale = np.nan_to_num(abs(new)).max()
        if not np.allclose(old, new, rtol=_SAME_DRAW, atol=_SAME_DRAW * scale, equal_nan=True):
            then = ", ".join(f"{key} {x}" for key, x in record["versions"].items())
            raise SweepError(
                f"this installation draws other values of {name} than the one that began the run "
                f"({then}). Install those versions, or use another folder."
            )


def describe(study: Study, design: Design) -> Record:
    """The part of a record that follows from the study alone."""
    model = study.model
    function = model.function and {
        "fingerprint": model.function.fingerprint,
        "uses_time": model.function.uses_time,
    }
    record = {
        "study": {
            "name": study.name,
            "description": study.description,
            "vary": {name: distribution.to_table() for name, distribution in study.vary.items()},
            **{key: getattr(study, key).model_dump(mode="json") for key in ("design", "solve", "analysis")},
            "outputs": study.outputs,
            **({"scenarios": study.scenarios} if study.scenarios else {}),
            **({"data": study.data, "observe": study.observe} if study.observe else {}),
        },
        "model": to_table(model),
        "function": function,
        "inputs": design.names,
        "samples": design.size,
        "seed": study.design.seed,
        "table_fingerprint": design.fingerprint or None,
        "landmarks": _landmarks(design),
    }
    return dict(json.loads(json.dumps(record)))


def _essentials(record: Record) -> Record:
    """All that decides the samples: not the analysis, nor names and descriptions."""
    study = record["study"]
    model = record["model"]
    values = {k: x["value"] if isinstance(x, dict) else x for k, x in model.get("parameters", {}).items()}
    scenarios = study.get("scenarios")
    return {
        "model": {**model, "name": None, "description": None, "parameters": values},
        **{key: study[key] for key in ("vary", "solve", "outputs")},
        "design": {**study["design"], "table": record["table_fingerprint"], "samples": record["samples"]},
        "the order of the inputs": record["inputs"],
        "the order of the outputs": list(study["outputs"]),
        # Traced code knows states and parameters by their places alone.
        "the order of the Python model's names": record["function"] and [*model["initial"], *values],
        **{key: study[key] for key in ("data", "observe") if key in study},
        **({"scenarios": scenarios, "the order of the scenarios": list(scenarios)} if scenarios else {}),
    }


def fingerprint(record: Record) -> str:
    return hashlib.sha256(json.dumps(_essentials(record)).encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {_WRITER: __version__, "python": platform.python_version(), **libraries}


def new_record(described: Record, *, chunk_size: int, format: int, **facts: Any) -> Record:
    return {
        "format": format,
        "written_by": _WRITER,
        "id": f"{fingerprint(described)}-{chunk_size}",
        **described,
        "chunks": {"size": chunk_size, "count": -(-described["samples"] // chunk_size)},
        **facts,
        "versions": versions(),
    }


def write_record(folder: Folder, record: Record, *, replace: bool) -> None:
    folder.write(NAME, (json.dumps(record, indent=2, allow_nan=False) + "\n").encode(), replace=replace)


def _as_computed(value: Any, found: dict[str, None]) -> Any:
    if isinstance(value, dict):
        return {key: _as_computed(x, found) for key, x in value.items()}
    if not isinstance(value, str):
        return value
    codes = uncommented_lines(value)
    misread = [code[x.start : x.end] for code in codes for x in misprints(code) if not x.is_arithmetic]
    found |= dict.fromkeys(misread)
    return plain(value) if misread else value


def _keep_old_readings(record: dict[str, Any], place: str) -> None:
    """A stored text may hold a misprinted number, which 0.1.0 read as arithmetic and we refuse.

    Such a run opens as it was computed: the text is put in the plain spelling that 0.1.0 gave it.
    """
    found = dict[str, None]()
    for section, keys in _FORMULAS.items():
        record[section] |= {
            key: _as_computed(record[section][key], found) for key in keys if key in record[section]
        }
    if found:
        readings = ", ".join(f"'{text}' as {plain(text)}" for text in list(found)[:5])
        warnings.warn(
            f"{place} was computed with {readings}. If another number was meant, its results are wrong: "
            "correct the text, and run it again in a new folder.",
            SweepWarning,
            stacklevel=2,
        )


def read_record(folder: Folder) -> Record | None:
    if (data := folder.read(NAME)) is None:
        return None
    with located(f"{folder.shown}/{NAME}"):
        try:
            record = json.loads(data)
        except (ValueError, RecursionError):
            record = None
        foreign = SweepError(
            "this is damaged, or is not the record of a run. It is left as it is; use another folder."
        )
        if not isinstance(record, dict) or record.get("written_by") != _WRITER:
            raise foreign
        if type(record.get("format")) is int and record["format"] > FORMAT:
            raise SweepError(
                f"this run has format {record['format']}, which is newer than format {FORMAT} of "
                f"sweep-engine {__version__}. Upgrade sweep-engine to open it."
            )
        try:
            _essentials(record)
            whole = all(isinstance(record[key], kind) for key, kind in _SHAPE.items())
            whole &= record["chunks"]["count"] == -(-record["samples"] // record["chunks"]["size"]) > 0
            whole &= type(record["chunks"]["size"]) is type(record["chunks"]["count"]) is int
            whole &= isinstance(record["study"]["analysis"], dict) and "name" in record["model"]
            whole &= isinstance(record["study"].get("scenarios", {}), dict)
        except (KeyError, TypeError, AttributeError, ZeroDivisionError):
            whole = False
        if not whole or type(record.get("format")) is not int or record["format"] < 1:
            raise foreign
    if record["format"] == 1:
        _keep_old_readings(record, folder.shown)
    return record


def stored_model(record: Record) -> Model:
    """A Python function that has no equations comes back with its names and values, but cannot be solved."""
    if not (function := record["function"]):
        return from_table(record["model"])

    def absent(*_: Any) -> Any:
        raise SweepError("a run does not hold its model's Python code. Load the model from its own file.")

    states = tuple(record["model"]["initial"])
    opaque = OpaqueFunction(
        rates=absent,
        states=states,
        uses_time=function["uses_time"],
        fingerprint=function["fingerprint"],
        token=record["id"],
    )
    still = "\n".join(f"{state}' = 0" for state in states)
    model = from_table({**record["model"], "equations": still})
    return dataclasses.replace(model, equations=record["model"]["equations"], function=opaque)


def stored_study(record: Record) -> Study:
    model = stored_model(record)
    features.RUNS.require(model.system)
    return Study(model=model, **record["study"])


def output_names(record: Record) -> list[str]:
    """The columns of outputs: one for each output and scenario."""
    return list(output_columns(record["study"]["outputs"], record["study"].get("scenarios")))


def _quoted(value: Any) -> str:
    return "absent" if value is None else json.dumps(value, ensure_ascii=False)[:_MOST_QUOTED]


def _was_and_is(place: str, old: Any, new: Any) -> str:
    return f"{place} was {_quoted(old)} and is now {_quoted(new)}"


def _of_lists(place: str, old: list[Any], new: list[Any]) -> str:
    if len(old) != len(new):
        return f"{place} had {len(old):,} entries and now has {len(new):,}"
    first, *others = (k for k in range(len(old)) if old[k] != new[k])
    text = _was_and_is(f"entry {first + 1:,} of {place}", old[first], new[first])
    return f"{text} (the first of {len(others) + 1:,} that differ)" if others else text


def _of_tables(place: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    keys = {**old, **new}
    found = [x for key in keys for x in _changes(f"{place}.{key}".lstrip("."), old.get(key), new.get(key))]
    if place == "model.parameters" and len(found) > _MOST_PARAMETERS:
        return [f"{found[0]} (the first of {len(found):,} parameters that differ)"]
    return found


def _changes(place: str, old: Any, new: Any) -> Iterator[str]:
    """A few words for each. `place` is the key, as in model.series.temp. None stands for an absent key."""
    if old == new:
        return
    if place == "model.events":
        for number, pair in enumerate(itertools.zip_longest(old or (), new or ()), 1):
            yield from _changes(f"model.{place_of(number)}", *pair)
    elif place == "model.series" or isinstance(old, Mapping) and isinstance(new, Mapping):
        yield from _of_tables(place, old or {}, new or {})
    elif place.startswith("model.series.") and any(isinstance(x, Mapping) for x in (old, new)):
        yield f"{place} is {'new' if old is None else 'gone'}"
    elif place == "design.table":
        yield "the rows of design.table differ"
    elif place == "model.equations" and "Python function" in old.partition("\n")[0]:
        yield "the model's Python code differs"
    elif place == "model.equations":
        lines = itertools.zip_longest(old.splitlines(), new.splitlines())
        yield _was_and_is(place, *next(((a, b) for a, b in lines if a != b), (old, new)))
    elif isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > _MOST_LISTED:
        yield _of_lists(place, old, new)
    else:
        yield _was_and_is(place, old, new)


def _with_track_order(record: Record) -> Record:
    """Parts whose columns stand in different orders cannot be joined."""
    tracked = list(record["study"]["solve"].get("track", ()))
    return {**_essentials(record), "the order of the tracked columns": tracked}


def differences(stored: Record, described: Record, model: Model) -> list[str]:
    """How a study differs from the stored one. Comments and spacing in equations do not count."""
    old = _with_track_order(stored)
    new = _with_track_order(described)
    if old["model"]["equations"] != new["model"]["equations"] and not (stored["function"] or model.function):
        before = stored_model(stored).written
        now = model.written
        if list(before.rates) == list(now.rates) and before == now:
            old["model"]["equations"] = new["model"]["equations"]
    found = list(_changes("", old, new))
    return [x for x in found if not x.startswith("the order of")] or found
