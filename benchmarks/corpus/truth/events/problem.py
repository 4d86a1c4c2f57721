"""Reads a model with events into one without, whose parameters change from time to time.

A function is written out. The count of an event is a parameter. A series is a line, whose coefficients are
parameters that hold from one knot to the next. Its argument must be t plus a constant.
"""

import ast
import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.corpus.truth.problem import Formula, Problem, _read_equations
from benchmarks.corpus.truth.program import Program, parse

Table = Mapping[str, Any]


class _Substitute(ast.NodeTransformer):
    def __init__(self, meanings: Mapping[str, ast.expr]) -> None:
        self._meanings = meanings

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._meanings.get(node.id, node)


class _WriteOut(ast.NodeTransformer):
    """`uses` gathers the name and the argument of each use of a series."""

    def __init__(self, functions: Mapping[str, str], series: Mapping[str, Table]) -> None:
        heads = {parse(head): parse(body) for head, body in functions.items()}
        self._functions = {head.func.id: ([x.id for x in head.args], body) for head, body in heads.items()}
        self._series = series
        self.uses: list[tuple[str, ast.expr]] = []

    def text(self, formula: Formula) -> str:
        return ast.unparse(self.visit(parse(formula)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = node.func.id
        if name in self._functions:
            arguments, body = self._functions[name]
            return self.visit(_Substitute(dict(zip(arguments, node.args))).visit(copy.deepcopy(body)))
        if name in self._series:
            k = len(self.uses)
            self.uses.append((name, node.args[0]))
            return parse(f"_level{k} + _slope{k}*(t - _middle)")
        if name == "count":
            return parse(f"_count_{node.args[0].id}")
        return node


class Line(NamedTuple):
    """A series against the run's time, with every knot of the run."""

    knots: np.ndarray
    values: np.ndarray
    is_linear: bool

    def level_and_slope(self, t: float) -> tuple[float, float]:
        k = np.searchsorted(self.knots, t, side="right") - 1
        slope = (self.values[k + 1] - self.values[k]) / (self.knots[k + 1] - self.knots[k]) * self.is_linear
        return self.values[k] + slope * (t - self.knots[k]), slope


def _line(table: Table, shift: float, t_end: float) -> Line:
    knots = np.array(table["times"], dtype=float) - shift
    values = np.array(table["values"], dtype=float)
    if period := table.get("repeat"):
        turns = np.arange(np.floor(-knots[0] / period), (t_end - knots[0]) / period + 2)
        knots = (period * turns[:, None] + knots).ravel()
        values = np.tile(values, len(turns))
    return Line(knots, values, table.get("between", "linear") == "linear")


class Event(NamedTuple):
    """The last of its targets is its count."""

    targets: list[str]
    new_values: Program
    at: Program  # empty if it has a condition
    every_and_until: Program | None

    def times(self, values: Mapping[str, float], t_end: float) -> list[float]:
        firsts = self.at.numbers(values).tolist()
        if self.every_and_until is None:
            return firsts
        every, until = self.every_and_until.numbers(values)
        times = [first + k * every for first in firsts for k in range(int(t_end / every) + 1)]
        return [time for time in times if time <= until]


class EventProblem:
    """`events` and `series` are as in a model file, without `at_start`, `from_trigger` and `persistent`."""

    def __init__(
        self,
        *,
        equations: str,
        parameters: Sequence[str],
        initial: Mapping[str, Formula],
        outputs: Sequence[str],
        t_end: float,
        switches: Sequence[Formula] = (),
        events: Sequence[Table] = (),
        series: Mapping[str, Table] | None = None,
    ) -> None:
        lines = [line.partition("#")[0].split("=", 1) for line in equations.splitlines()]
        sides = {line[0].strip(): line[1] for line in lines if len(line) == 2}
        self._series = series or {}
        written = _WriteOut({left: right for left, right in sides.items() if "(" in left}, self._series)
        plain = "\n".join(f"{left} = {written.text(x)}" for left, x in sides.items() if "(" not in left)
        outputs = [written.text(f"final({x})" if x.startswith("count") else x) for x in outputs]
        conditions = [written.text(event.get("when", 0)) for event in events]
        counts = [f"_count_{event.get('name', k)}" for k, event in enumerate(events)]
        changes = [
            {target: written.text(x) for target, x in event.get("set", {}).items()} | {count: f"{count} + 1"}
            for event, count in zip(events, counts)
        ]
        self._uses = [name for name, _ in written.uses]
        coefficients = [f"_{part}{k}" for k in range(len(self._uses)) for part in ("level", "slope")]
        self.added = dict.fromkeys([*counts, *coefficients, "_middle"], 0.0)
        names = [*parameters, *self.added]
        rates, helpers = _read_equations(plain)
        self.states = list(rates)

        def program(formulas: Sequence[Formula]) -> Program:
            return Program(list(map(parse, formulas)), states=self.states, parameters=names, helpers=helpers)

        def event_of(table: Table, change: Mapping[str, str]) -> Event:
            at = table.get("at", table.get("every", []))
            return Event(
                targets=list(change),
                new_values=program(list(change.values())),
                at=program(at if isinstance(at, list) else [at]),
                every_and_until=program([table["every"], table.get("until", t_end)])
                if "every" in table
                else None,
            )

        self.between = Problem(
            equations=plain,
            parameters=names,
            initial=initial,
            outputs=outputs,
            t_end=t_end,
            switches=switches,
        )
        self.conditions = program(conditions)
        self.events = list(map(event_of, events, changes))
        self._shifts = program([ast.unparse(argument) for _, argument in written.uses])

    def lines(self, values: Mapping[str, float]) -> list[Line]:
        shifts = self._shifts.numbers(values)
        return [_line(self._series[name], x, self.between.t_end) for name, x in zip(self._uses, shifts)]
