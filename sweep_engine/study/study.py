"""A study: a model, what varies, how it is sampled and solved, and what is recorded."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sweep_engine.errors import SweepError, did_you_mean, located
from sweep_engine.evaluation.grammar import defines
from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.evaluation.outputs import RESERVED, Outputs
from sweep_engine.evaluation.scenarios import Column, ScenarioOutputs, output_columns, read_scenarios
from sweep_engine.model import Model, load_model
from sweep_engine.options import Schema, validate
from sweep_engine.sensitivity.options import AnalysisOptions, check_analysis, nearest_saved
from sweep_engine.solvers.batches.choice import first_method
from sweep_engine.solvers.methods import Family
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.study.inputs import resolve_vary
from sweep_engine.study.make_design import Design, DesignOptions, make_design
from sweep_engine.text import read_text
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
    stays None if there are none.
    """

    model: Any
    vary: Any = field(default_factory=dict)
    design: Any = None
    solve: Any = None
    outputs: Any = None
    analysis: Any = None
    scenarios: Any = None
    name: str = ""
    description: str = ""
    folder: str | os.PathLike[str] = ""
    set: InitVar[Mapping[str, Any] | None] = None

    def __post_init__(self, set: Mapping[str, Any] | None) -> None:
        with located("model"):
            model = load_model(self.model, folder=self.folder)
        with located("set"):
            if not isinstance(set, Mapping | None):
                raise SweepError(f"this is a table of names and values, but found {repr(set)[:60]}.")
            model = model.with_values(set)
        fields: dict[str, Any] = {"model": model, "vary": resolve_vary(model, self.vary, self.folder)}
        for key, schema in _OPTIONS.items():
            given = getattr(self, key)
            with located(key):
                fields[key] = validate(schema, {} if given is None else given)
        fields["outputs"] = _output_texts(self.outputs, model, fields["solve"])
        fields["scenarios"] = read_scenarios(model, self.scenarios)
        fields["name"] = str(self.name or model.name)
        fields["description"] = str(self.description)
        for key, value in fields.items():
            object.__setattr__(self, key, value)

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


def _output_texts(outputs: Any, model: Model, solve: SolveOptions) -> dict[str, str]:
    texts = [outputs] if isinstance(outputs, str) else [] if outputs is None else outputs
    if not isinstance(texts, Mapping | list | tuple):
        raise SweepError(f'outputs: this is a table such as peak = "max(I)", but found {repr(outputs)[:60]}.')
    if len(texts) > MAX_OUTPUTS:
        raise SweepError(f"outputs: there are {len(texts):,}; the limit is {MAX_OUTPUTS:,}.")
    if not texts and not solve.save:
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
    if first_method(model, study.solve).family is Family.ODE:
        for start in range(0, design.size, _ROWS_AT_ONCE):
            rows = design.columns(start, min(start + _ROWS_AT_ONCE, design.size))
            in_scenarios.check(study.solve, {**model.values, **rows}, "solve")


def plan_study(study: Study) -> Plan:
    """Refuses all that can be refused before anything is solved."""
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
    outputs = Outputs.parse(model, study.outputs)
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


def _from_table(table: Mapping[str, Any], folder: Path, name: str) -> Study:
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
    return Study(**{**fields, "name": fields["name"] or name}, folder=folder)


def read_study(source: StudySource) -> Study:
    """As `load_study`, leaving the checks of `plan_study` to the caller."""
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return _from_table(source, Path(), "")
    if not isinstance(source, str | os.PathLike):
        raise SweepError(f"a study is a path, a dict or a Study, not {repr(source)[:60]}.")
    path = Path(source).expanduser()
    with located(path):
        name = "" if path.stem == "study" else path.stem
        return _from_table(parse_toml(read_text(path)), path.parent, name)


def checked_plan(study: Study, source: StudySource) -> Plan:
    if isinstance(source, Study | Mapping):
        return plan_study(study)
    with located(source):
        return plan_study(study)


def load_study(source: StudySource) -> Study:
    """A study from its file, or from the tables of one, with everything checked."""
    study = read_study(source)
    checked_plan(study, source)
    return study
