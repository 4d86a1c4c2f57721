"""A study: a model, what varies, how it is sampled and solved, and what is recorded."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.evaluation.grammar import defines
from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.evaluation.likelihood.observations import Observations
from sweep_engine.evaluation.outputs import RESERVED, Outputs
from sweep_engine.evaluation.scenarios import Column, ScenarioOutputs, output_columns, read_scenarios
from sweep_engine.files import system_path
from sweep_engine.model import Model, load_model
from sweep_engine.options import Schema, as_table, as_tables, validate
from sweep_engine.sensitivity.options import AnalysisOptions, check_analysis, nearest_saved
from sweep_engine.solvers.batches.choice import first_method
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.study.inputs import resolve_vary
from sweep_engine.study.make_design import Design, DesignOptions, make_design
from sweep_engine.study.observe import Observing, read_observing, with_spreads
from sweep_engine.study.overrides import NO_OVERRIDES, Overrides, with_infected
from sweep_engine.text import read_text, reading_as
from sweep_engine.toml import parse_toml

MAX_OUTPUTS = 2000
_ROWS_AT_ONCE = 1 << 16
_OPTIONS: dict[str, type[Schema]] = {
    "design": DesignOptions,
    "solve": SolveOptions,
    "analysis": AnalysisOptions,
}
_TRIAL_ROWS = 64  # of the design, on which the options of the solve are checked; cheap at any size


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
    """The arguments are the keys of a study file, and tables are dicts. Relative paths start from `folder`.

    Once made, `model` is a Model with `set` applied, `vary` has a distribution for each input, and `design`,
    `solve` and `analysis` are frozen records. With no outputs and no `save`, the output is R0. `scenarios`
    stays None if there are none, and so do `data` and `observe`. `data` holds the numbers of its file.
    `encoding` is the code page of files that are not Unicode.
    """

    model: Any
    vary: Any = field(default_factory=dict)
    design: Any = None
    solve: Any = None
    outputs: Any = None
    analysis: Any = None
    scenarios: Any = None
    data: Any = None
    observe: Any = None
    name: str = ""
    description: str = ""
    folder: str | os.PathLike[str] = ""
    set: InitVar[Mapping[str, Any] | None] = None
    encoding: str | None = None

    def __post_init__(self, set: Mapping[str, Any] | None) -> None:
        for key in ("vary", "outputs", "scenarios", "observe"):
            object.__setattr__(self, key, as_tables(getattr(self, key)))
        object.__setattr__(self, "data", as_table(self.data))
        with reading_as(self.encoding):
            self._resolve(as_table(set))

    def _resolve(self, set: Mapping[str, Any] | None) -> None:
        model = _model(self.model, self.folder)
        if not isinstance(set, Mapping | None):
            raise SweepError(f"set: this is a table of names and values, but found {repr(set)[:60]}.")
        observing = None
        fields: dict[str, Any] = {"_observing": None}
        if self.data is not None or self.observe is not None:
            observing = read_observing(model, self.data, self.observe, self.folder)
            named = [*(set or ()), *(self.vary if isinstance(self.vary, Mapping) else ())]
            model = with_spreads(model, observing.observations, named)
            fields = {"_observing": observing, "data": observing.data, "observe": observing.observe}
        with located("set"):
            model = model.with_values(set)
        fields |= {"model": model, "vary": resolve_vary(model, self.vary, self.folder)}
        for key, schema in _OPTIONS.items():
            given = getattr(self, key)
            with located(key):
                fields[key] = validate(schema, {} if given is None else given)
        if observing:
            fields["solve"] = _to_the_last_row(fields["solve"], observing.observations)
        fields["outputs"] = _output_texts(self.outputs, model, fields["solve"], bool(observing))
        fields["scenarios"] = read_scenarios(model, self.scenarios)
        fields["name"] = str(self.name or model.name)
        fields["description"] = str(self.description)
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    @property
    def observations(self) -> Observations | None:
        observing: Observing | None = vars(self)["_observing"]
        return observing.observations if observing else None

    @property
    def data_notes(self) -> tuple[str, ...]:
        """What was skipped or missing in the data's file."""
        observing: Observing | None = vars(self)["_observing"]
        return observing.notes if observing else ()

    @property
    def columns(self) -> dict[str, Column]:
        """The run's columns of outputs: one for each output and scenario."""
        return output_columns(self.outputs, self.scenarios)

    def with_design(self, **changes: Any) -> Study:
        """A copy with other keys of `[design]`: `study.with_design(samples=10_000, seed=2)`."""
        return dataclasses.replace(self, design={**dict(self.design), **changes})

    def __repr__(self) -> str:
        return (
            f"<Study {self.name}: {self.design.method} over {', '.join(self.vary) or 'a table'}; "
            f"outputs {', '.join(self.outputs) or 'none'}>"
        )


StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]


def _model(source: Any, folder: str | os.PathLike[str]) -> Model:
    if isinstance(source, str) and (on_disk := system_path(source, folder)) != Path(folder, source):
        source = on_disk.absolute()
    with located("model"):
        return load_model(source, folder=folder)


def _to_the_last_row(solve: SolveOptions, observations: Observations) -> SolveOptions:
    """Without t_end, outputs over time end where the data do."""
    with located("solve"):
        return validate(SolveOptions, {**dict(solve), "t_end": solve.t_end or float(observations.times[-1])})


def _output_texts(outputs: Any, model: Model, solve: SolveOptions, has_data: bool) -> dict[str, str]:
    texts = [outputs] if isinstance(outputs, str) else [] if outputs is None else outputs
    if not isinstance(texts, Mapping | list | tuple):
        raise SweepError(f'outputs: this is a table such as peak = "max(I)", but found {repr(outputs)[:60]}.')
    if len(texts) > MAX_OUTPUTS:
        raise SweepError(f"outputs: there are {len(texts):,}; the limit is {MAX_OUTPUTS:,}.")
    if not texts and not solve.save:
        if has_data and not model.infected:
            return {"sse": "sse()"}
        if not model.infected:
            raise SweepError(
                f"outputs: there are none, and {model.name} names no infected states for R0. Add an output "
                f'such as peak = "max({model.states[0]})", or infected = [...] to the model.'
            )
        return {"R0": "R0()" if defines(model, "R0") else "R0"}
    named = {}
    for name, text in texts.items() if isinstance(texts, Mapping) else zip(texts, texts):
        if str(name) in named:
            raise SweepError(f"outputs: {name} is given twice. Keep one.")
        named[str(name)] = text
    return named


class Plan(NamedTuple):
    """What a study takes to compute: its rows, and its outputs for a model that has those inputs."""

    design: Design
    outputs: Outputs
    in_scenarios: ScenarioOutputs


def _check_analysis(study: Study, design: Design) -> None:
    known = {**study.outputs, **study.columns}
    for name in study.analysis.thresholds:
        if name not in known:
            raise SweepError(f"analysis.thresholds: no output is '{name}'.{did_you_mean(name, known)}")
    if len(saved := study.solve.saved_times):
        nearest_saved(saved, study.analysis.times)
    if study.outputs:
        check_analysis(study.analysis, study.design.method, design.size, design.names)


def _check_orders(study: Study, plan: Plan) -> None:
    """An ODE method for a model with an order needs that order to be 1 in every row."""
    design, outputs, in_scenarios = plan
    model = outputs.model
    if not (model.orders and outputs.solves(study.solve)):
        return
    if first_method(model.system, study.solve).family is Family.ODE:
        for start in range(0, design.size, _ROWS_AT_ONCE):
            rows = design.columns(start, min(start + _ROWS_AT_ONCE, design.size))
            in_scenarios.check(study.solve, {**model.values, **rows}, "solve")


def plan_study(study: Study) -> Plan:
    """Refuses all that can be refused before anything is solved."""
    with reading_as(study.encoding):
        design = make_design(study.design, study.vary, study.model, study.folder)
    model = with_inputs(study.model, design.names)
    for name in design.names:
        if name in RESERVED:
            raise SweepError(
                f"vary.{name}: a run has a column of its own called {name}. Rename the parameter."
            )
        if name in study.outputs:
            raise SweepError(f"outputs.{name}: a varied input has this name too. Rename the output.")
    if study.solve.save and "sample" in model.states:
        raise SweepError(
            "solve.save: trajectories have a column of their own called sample. Rename the state."
        )
    outputs = Outputs.parse(model, study.outputs, study.observations)
    if (count := len(study.columns)) > MAX_OUTPUTS:
        raise SweepError(
            f"scenarios: with the outputs they make {count:,} columns; the limit is {MAX_OUTPUTS:,}."
        )
    plan = Plan(design, outputs, ScenarioOutputs(outputs, study.outputs, study.scenarios))
    plan.in_scenarios.check(study.solve, {**model.values, **design.columns(0, _TRIAL_ROWS)}, "solve")
    _check_orders(study, plan)
    _check_analysis(study, design)
    return plan


class _StudyTable(Schema):
    model: Any
    name: str = ""
    description: str = ""
    set: dict[str, Any] = {}
    vary: Any = {}
    design: Any = None
    solve: Any = None
    outputs: Any = None
    analysis: Any = None
    scenarios: Any = None
    data: Any = None
    observe: Any = None


def _arguments(table: Mapping[str, Any], folder: Path, name: str) -> dict[str, Any]:
    """Those of `Study`, for the tables of a study file."""
    keys = {str(key).lower() for key in table}
    if "equations" in keys:
        raise SweepError("this is a model file, not a study. `sweep new --model FILE` writes a study for it.")
    for key in sorted(keys):
        if home := next((x for x, schema in _OPTIONS.items() if key in schema.model_fields), None):
            raise SweepError(f"'{key}' is out of place. Put it under [{home}].")
    for key, entries in table.items() if "model" not in keys else ():
        if isinstance(entries, Mapping) and "model" in entries:
            raise SweepError(f"`model` stands under [{key}]. Move it above the first [table].")
    fields = dict(validate(_StudyTable, table))
    return {**fields, "name": fields["name"] or name, "folder": folder}


def _redesigned(study: Study, overrides: Overrides) -> Study:
    return study.with_design(**overrides.design) if overrides.design else study


def _overridden(arguments: dict[str, Any], overrides: Overrides) -> Study:
    """The overrides go in before "25%" becomes a range, just as if they stood in the file."""
    if overrides.encoding:
        arguments = arguments | {"encoding": overrides.encoding}
    if not (overrides.values or overrides.infected is not None):
        return _redesigned(Study(**arguments), overrides)
    with reading_as(arguments.get("encoding")):
        model = with_infected(_model(arguments["model"], arguments["folder"]), overrides.infected)
    own = arguments.get("set", {})
    kept = {key: value for key, value in own.items() if key not in overrides.values}  # so that ours come last
    arguments = arguments | {"model": model}
    changed: dict[str, Any] = {**arguments, "set": kept | overrides.values}
    study = Study(**changed)
    if any(study.model.input_name(key) in study.vary for key in overrides.values):
        _check_ranges_move(study, arguments, overrides.values)
    return _redesigned(study, overrides)


def _check_ranges_move(study: Study, arguments: dict[str, Any], keys: Iterable[str]) -> None:
    """The value of a varied input matters only as the centre of a percentage."""
    try:
        with warnings.catch_warnings(action="ignore"):
            before = Study(**arguments)
    except SweepError:  # as for a percentage of 0, which the new value mends
        return
    for name in map(study.model.input_name, keys):
        is_new = study.model.values[name] != before.model.values.get(name)
        if is_new and name in study.vary and study.vary[name] == before.vary.get(name):
            raise SweepError(
                f"set: {name} is varied, as {study.vary[name]}, so another value of it would change nothing. "
                "Change its range under [vary], or take it out there."
            )


def read_study(source: StudySource, overrides: Overrides = NO_OVERRIDES) -> Study:
    """As `load_study`, leaving the checks of `plan_study` to the caller."""
    source = as_table(source)
    if isinstance(source, Study):
        if not (overrides.values or overrides.encoding or overrides.infected is not None):
            return _redesigned(source, overrides)
        return _overridden({x.name: getattr(source, x.name) for x in dataclasses.fields(source)}, overrides)
    if isinstance(source, Mapping):
        return _overridden(_arguments(source, Path(), ""), overrides)
    if not isinstance(source, str | os.PathLike):
        raise SweepError(f"a study is a path, a dict or a Study, not {repr(source)[:60]}.")
    path = system_path(source).expanduser()
    with reading_as(overrides.encoding), located(path):
        name = "" if path.stem == "study" else path.stem
        return _overridden(_arguments(parse_toml(read_text(path)), path.parent, name), overrides)


def checked_plan(study: Study, source: StudySource, overrides: Overrides = NO_OVERRIDES) -> Plan:
    with located(source) if isinstance(source, str | os.PathLike) else nullcontext():
        plan = plan_study(study)
        for name in map(study.model.input_name, overrides.values):
            if name in plan.design.names and name not in study.vary:
                raise SweepError(
                    f"set: {name} comes from design.table, so another value of it would change nothing. "
                    "Change that column, or take it out."
                )
    return plan


def load_study(source: StudySource, *, encoding: str | None = None) -> Study:
    """A study from its file, or from the tables of one, with everything checked.

    `encoding` is the code page of its files that are not Unicode. The study keeps it, for when it is run.
    """
    study = read_study(source, Overrides(encoding=encoding))
    checked_plan(study, source)
    return study
