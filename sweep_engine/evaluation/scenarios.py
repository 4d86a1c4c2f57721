"""Each sample under each scenario. A scenario is other values for some inputs, so all share their kernels."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation.columns import diagnostics, status_column
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.inputs import with_inputs
from sweep_engine.evaluation.names import column_name
from sweep_engine.evaluation.outputs import Outputs, Results
from sweep_engine.evaluation.terms import first_cause
from sweep_engine.evaluation.time_terms import constant_in_time
from sweep_engine.evaluation.tracks import Paths
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.model.model import as_number
from sweep_engine.solvers.events.checks import has_invalid_times
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status

MAX_SCENARIOS = 100
_EXAMPLE = "none = {} and masks = { u = 0.5 }"
_UNNAMED: Scenarios = {"": {}}  # stands in where there are no scenarios

Changes = Mapping[str, float | str]  # by input, a number or a formula
Scenarios = Mapping[str, Changes]  # by name; the first is the reference


def _formula(model: Model, value: float | str) -> Expr:
    if not isinstance(value, str):
        return ex.number(value)
    advice = "A scenario takes numbers and formulas of the inputs. For a change during the run, use an event."
    return constant_in_time(model, model.parse(value), advice)


def _read_changes(model: Model, table: Any, place: str) -> Changes:
    if not isinstance(table, Mapping):
        raise SweepError(f"{place}: a scenario is a table, as in {_EXAMPLE}, but found {repr(table)[:60]}.")
    changes: dict[str, float | str] = {}
    for key, value in table.items():
        with located(f"{place}.{key}"):
            name = model.input_name(str(key))
            if name in changes:
                raise SweepError(f"{name} is given twice. Keep one.")
            changes[name] = value if isinstance(value, str) else as_number(value)
            _formula(model, changes[name])
    return changes


def read_scenarios(model: Model, table: Any) -> Scenarios | None:
    """The `[scenarios]` table, checked, with each input in its plain spelling."""
    if table is None:
        return None
    if not isinstance(table, Mapping):
        raise SweepError(f"scenarios: this is a table such as {_EXAMPLE}, but found {repr(table)[:60]}.")
    if not table:
        raise SweepError(f"scenarios: the table is empty. Add some, such as {_EXAMPLE}, or remove it.")
    if len(table) > MAX_SCENARIOS:
        raise SweepError(f"scenarios: there are {len(table):,}; the limit is {MAX_SCENARIOS}.")
    scenarios = {}
    for key, changes in table.items():
        name = str(key).strip()
        if not name or not name.isprintable() or "[" in name or "]" in name:
            raise SweepError(
                f"scenarios.{str(key)[:60]!r}: a name is printable text without [ or ], since it goes into "
                "columns such as peak[masks]. Rename the scenario."
            )
        if name in scenarios:
            raise SweepError(f"scenarios.{name}: this is given twice. Keep one.")
        scenarios[name] = _read_changes(model, changes, f"scenarios.{name}")
    return scenarios


class Column(NamedTuple):
    """What a column of outputs holds."""

    output: str
    text: str
    scenario: str  # empty where there are no scenarios
    changes: Changes


def output_columns(outputs: Mapping[str, str], scenarios: Scenarios | None) -> dict[str, Column]:
    """By the column's name, in the order of the table."""
    return {
        column_name(output, scenario): Column(output, text, scenario, changes)
        for output, text in outputs.items()
        for scenario, changes in (scenarios or _UNNAMED).items()
    }


def _changed(model: Model, changes: Changes, values: Values) -> dict[str, Any]:
    """Every formula reads the sample's own values. A sample that lacks an input lacks it in each scenario."""
    changed = dict(values)
    for name, x in zip(changes, evaluate([_formula(model, x) for x in changes.values()], values)):
        lacking = ~np.isfinite(values.get(name, 0.0))
        changed[name] = np.where(lacking, np.nan, x) if lacking.any() else x
    return changed


def under(model: Model, changes: Changes, values: Values) -> tuple[Model, dict[str, Any]]:
    """The model and the values of its inputs in a scenario.

    The model differs only where a change replaces the formula of an initial value.
    """
    return with_inputs(model, changes), _changed(model, changes, values)


def _check_fixed(model: Model, changes: Changes, values: Values) -> None:
    """What is wrong whatever the sample is refused. Anything else gives those samples a status."""
    for name in changes:
        if not np.ndim(values[name]) and not np.isfinite(values[name]):
            raise SweepError(f"{name} comes to {values[name]}, but must be a finite number.")
    for order in evaluate(dict.fromkeys(model.orders or ()), values):
        if not np.ndim(order) and not 0 < order <= 1:
            raise SweepError(f"the order comes to {order:g}, but a Caputo order lies in (0, 1].")
    invalid = has_invalid_times(model.system, values)
    if not np.ndim(invalid) and invalid:
        raise SweepError("an event gets a time below 0, or a period that is not above 0. Give other values.")


@dataclass(frozen=True, kw_only=True)
class Computed:
    """A batch under all scenarios, with each column under its final name."""

    outputs: dict[str, np.ndarray]
    paths: Paths
    status: np.ndarray  # each sample's first cause, in the order of the scenarios
    diagnostics: dict[str, pa.Array]
    findings: Findings
    never_is_last: tuple[str, ...]  # the first times whose every null is `never`


def _side_by_side(parts: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """From each scenario's columns to a[one], a[two], b[one], b[two]."""
    names = next(iter(parts.values()))
    return {column_name(name, scenario): part[name] for name in names for scenario, part in parts.items()}


class ScenarioOutputs:
    """`Outputs` under each scenario. Without scenarios, the columns keep their plain names."""

    def __init__(self, outputs: Outputs, texts: Mapping[str, str], scenarios: Scenarios | None) -> None:
        self._plain = outputs
        self.scenarios = scenarios or _UNNAMED
        self._outputs: dict[str, Outputs] = {}
        parsed = functools.cache(
            lambda freed: Outputs.parse(with_inputs(outputs.model, freed), texts, outputs.observations)
        )
        for name, changes in self.scenarios.items():
            freed = frozenset(changes.keys() - outputs.model.values.keys())
            with located(f"scenarios.{name}"):
                self._outputs[name] = parsed(freed) if freed else outputs

    def _each(self, values: Values) -> Iterator[tuple[str, Outputs, Values]]:
        for name, changes in self.scenarios.items():
            yield name, self._outputs[name], _changed(self._plain.model, changes, values)

    def check(self, options: SolveOptions, values: Values, place: str = "") -> None:
        """Refuses what no sample could be solved with. `place` is where the options were given."""
        for name, outputs, changed in self._each(values):
            changes = self.scenarios[name]
            with located(f"scenarios.{name}") if changes else nullcontext():
                if changes:
                    _check_fixed(outputs.model, changes, changed)
                with located(place) if place else nullcontext():
                    outputs.check(options, changed)
        self._check_names("outputs", self._plain.formulas)
        self._check_names(f"{place}.track".lstrip("."), [*self._plain.model.states, *options.track])

    def _check_names(self, place: str, names: Collection[str]) -> None:
        for name in names:
            for scenario in filter(None, self.scenarios):
                if (column := column_name(name, scenario)) in names:
                    raise SweepError(
                        f"{place}.{column}: this is also the column of {name} in the scenario {scenario}. "
                        "Rename one of them."
                    )

    def compute(self, batch: Batch, options: SolveOptions) -> Computed:
        results = {
            name: outputs.compute(dataclasses.replace(batch, values=values), options)
            for name, outputs, values in self._each(batch.values)
        }
        status = first_cause((x.status for x in results.values()), batch.count)
        overall = {} if "" in results else {"status": status_column(status)}
        terms = _side_by_side({name: x.outputs for name, x in results.items()})
        return Computed(
            outputs={column: term.value for column, term in terms.items()},
            paths=_side_by_side({name: x.paths for name, x in results.items()}),
            status=status,
            diagnostics=overall | _side_by_side({name: diagnostics(x) for name, x in results.items()}),
            findings=Findings.total(Findings.of(x.outputs, x.solution, name) for name, x in results.items()),
            never_is_last=_never_is_last(self._plain.never_is_last, results),
        )


def _never_is_last(first_times: Iterable[str], results: Mapping[str, Results]) -> tuple[str, ...]:
    return tuple(
        column_name(output, scenario)
        for output in first_times
        for scenario, x in results.items()
        if np.isin(x.outputs[output].status, (Status.OK, Status.NEVER)).all()
    )
