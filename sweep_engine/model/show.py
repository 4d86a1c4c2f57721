"""A model as it was understood: as text, as LaTeX, or as a model file."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import tomli_w

from sweep_engine.equations.writing import LATEX_COMMENT, Names, as_typed, write_equations, write_functions
from sweep_engine.errors import SweepError, did_you_mean
from sweep_engine.model.events import times_of
from sweep_engine.model.latex import EVENT_NOTES, to_latex
from sweep_engine.model.loading import ModelSource, load_model
from sweep_engine.model.model import Model
from sweep_engine.model.model_file import to_table
from sweep_engine.system import features

_WIDTH = 100  # of a model file's lines, beyond which a list of numbers is wrapped
_MOST_TIMES_SHOWN = 8


def _section(title: str, rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of a name, a value and notes, in columns."""
    widths = [min(40, max(map(len, column))) for column in zip(*rows)]
    lines = []
    for row in rows:
        name, *rest = (cell.ljust(width) for cell, width in zip(row, widths) if width)
        lines.append(f"  {name} = {'  '.join(rest)}".rstrip())
    return ["", title, *lines] if rows else []


def _equations(model: Model) -> list[str]:
    if model.function:
        return ["", "Equations", "  A Python function that the equation language cannot express."]
    written = model.written
    text, _ = write_equations(
        written.rates, written.helpers, Names([*written.lines, *model.parameters, *model.series])
    )
    rows = [line.split(" = ", 1) for line in text.splitlines()]
    split = len(rows) - len(model.states)
    functions = [line.split(" = ", 1) for line in write_functions(written.functions).splitlines()]
    return [
        *_section("Equations", rows[split:]),
        *_section("Helpers", rows[:split]),
        *_section("Functions", functions),
    ]


def _series(table: Mapping[str, Any]) -> str:
    times, values = table["times"], table["values"]
    facts = [
        f"{len(times):,} values from {min(values):g} to {max(values):g}, "
        f"at t = {as_typed(times[0])} to {as_typed(times[-1])}",
        "linear between them" if table["between"] == "linear" else "each held until the next",
    ]
    return "; ".join(facts + ([f"repeats every {as_typed(table['repeat'])}"] if "repeat" in table else []))


def _cause(event: Mapping[str, Any]) -> str:
    if "when" in event:
        return f"when {event['when']}"
    times = [as_typed(x) for x in times_of(event)]
    if len(times) > _MOST_TIMES_SHOWN:
        times = [*times[:3], "...", f"{times[-1]} ({len(times):,} times)"]
    text = f"at t = {', '.join(times)}"
    text += f", then every {as_typed(event['every'])}" if "every" in event else ""
    return text + (f" until {as_typed(event['until'])}" if "until" in event else "")


def _events(model: Model) -> list[str]:
    lines = []
    for event in model.events:
        notes = [note for key, note in EVENT_NOTES.items() if key in event]
        name = f"{event['name']}: " if "name" in event else ""
        lines.append(f"  {name}{'; '.join([_cause(event), *notes])}")
        lines += [f"    {target} becomes {as_typed(x)}" for target, x in event.get("set", {}).items()]
    return ["", "Events", *lines] if lines else []


def _to_text(model: Model) -> str:
    facts = ["Ordinary differential equations" if model.order is None else "Caputo equations"]
    if model.order is not None and not isinstance(model.order, Mapping):
        facts[0] += f" of order {as_typed(model.order)}"
    facts.append("states stay at or above zero" if model.nonnegative else "states may be negative")
    if model.infected:
        facts.append(f"infected: {', '.join(model.infected)}")
    orders = model.order if isinstance(model.order, Mapping) else {}
    parameters = [
        (name, as_typed(value), model.units.get(name, ""), model.descriptions.get(name, ""))
        for name, value in model.parameters.items()
    ]
    lines = [
        model.name + (f": {model.description}" if model.description else ""),
        "; ".join(facts),
        *_equations(model),
        *_section("Series", [(f"{name}(t)", _series(table)) for name, table in model.series.items()]),
        *_events(model),
        *_section("Orders", [(state, as_typed(orders.get(state, 1))) for state in model.states if orders]),
        *_section("Parameters", parameters),
        *_section(
            "Initial values", [(f"{state}(0)", as_typed(model.initial[state])) for state in model.states]
        ),
        *_section("New infections", list(model.new_infections.items())),
    ]
    return "\n".join(lines)


def toml_entry(key: str, value: Any) -> str:
    """One `key = value` line, with a list or a table kept on that line."""
    if isinstance(value, Mapping | list):
        if isinstance(value, Mapping):
            text = "{ " + ", ".join(toml_entry(*pair) for pair in value.items()) + " }"
        else:
            text = "[" + ", ".join(toml_entry("x", entry).removeprefix("x = ") for entry in value) + "]"
        return toml_entry(key, 0).removesuffix("0") + text
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return tomli_w.dumps({key: int(value) if whole else value}, multiline_strings=key == "equations").rstrip(
        "\n"
    )


def _wrapped_entry(key: str, value: Any) -> str:
    """As `toml_entry`, with a long list over several lines."""
    line = toml_entry(key, value)
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    entries = [toml_entry("x", x).removeprefix("x = ") + "," for x in value]
    if not any(isinstance(x, str) for x in value):  # a formula must not be broken
        entries = textwrap.wrap(" ".join(entries), _WIDTH - 4, break_on_hyphens=False)
    return "\n".join([f"{key} = [", *(f"    {x}" for x in entries), "]"])


def _tables(key: str, value: Any) -> list[tuple[str, Mapping[str, Any]]]:
    """The heading and the entries of each table that this key is written as."""
    if key == "events":
        return [("[[events]]", event) for event in value]
    if key == "series":
        return [(f"[series.{toml_entry(name, 0).removesuffix(' = 0')}]", x) for name, x in value.items()]
    return [(f"[{key}]", value)] if key in ("parameters", "initial", "new_infections") else []


def to_toml(model: Model, comments: Mapping[str, str] | None = None) -> str:
    """The model file. `comments` has a line to put above some of its keys and tables."""
    return _as_toml(to_table(model), comments)


def _to_latex(model: Model) -> str:
    """With the rest of the model file in comments, so that it reads back as the same model."""
    table = {key: x for key, x in to_table(model).items() if key not in ("equations", "order")}
    helpers = [*model.written.helpers, *model.written.functions]
    rest = _as_toml({"helpers": helpers, **table} if helpers else table)
    equations, _, end = to_latex(model).rpartition("\n")
    if not equations.isascii():
        from sweep_engine.tables.typesetting import Formula, typeset, with_definitions

        equations = with_definitions(typeset(Formula(equations)).strip("$"))
    return "\n".join([equations, *(f"{LATEX_COMMENT} {line}" for line in rest.split("\n") if line), end])


def _as_toml(table: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> str:
    lines = []
    for key, value in table.items():
        comment = [f"# {comments[key]}"] if comments and key in comments else []
        if not (tables := _tables(key, value)):
            lines += [*comment, toml_entry(key, value)]
        for heading, entries in tables:
            lines += ["", *comment, heading, *(_wrapped_entry(*pair) for pair in entries.items())]
            comment = []
    return "\n".join(lines)


def require_equations(model: Model) -> None:
    features.WRITING.require(model.system)
    if model.function:
        raise SweepError(
            f"{model.name} is a Python function that the equation language cannot express, "
            "so it has no equations to write."
        )


_FORMATS: dict[str, Callable[[Model], str]] = {"text": _to_text, "latex": _to_latex, "toml": to_toml}


def show(model: ModelSource, *, format: str = "text") -> str:
    """The model as "text" for people, as "latex", or as a "toml" model file that reads back the same."""
    if format not in _FORMATS:
        raise SweepError(f"format: '{format}' is not known.{did_you_mean(str(format), _FORMATS)}")
    model = load_model(model)
    features.WRITING.require(model.system)
    if format != "text":
        require_equations(model)
    return _FORMATS[format](model) + "\n"
