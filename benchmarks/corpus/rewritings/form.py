"""A model with its samples and outputs, held as expressions, and the way back to the original's values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

import sweep_engine as se
from benchmarks.corpus.case import Case
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse

Change = Callable[[Expr], Expr]

WINDOWED = ("max", "min", "time_of_max", "first_time", "integral", "mean", "count")
OF_EQUILIBRIA = ("equilibrium", "alpha_star", "stable_count", "hopf", "fold", "branch_point")
_OF_A_FORMULA = {*WINDOWED, "at", "final", "equilibrium"} - {"count"}
_TERMS = (*WINDOWED, *OF_EQUILIBRIA, "at", "final", "sensitivity", "elasticity", "threshold")
EVENT_TIMES = ("at", "every", "until")


def parse_output(text: str) -> Expr:
    return parse(text, dict.fromkeys(_TERMS, (0, math.inf)))


def formula(text: str, **parts: Expr | float) -> Expr:
    """The text as an expression, with the parts in place of their names."""
    nodes = {name: x if isinstance(x, Expr) else ex.number(x) for name, x in parts.items()}
    return ex.substitute([parse_output(text)], nodes)[0]


def term_of(output: Expr) -> Expr:
    """The output itself, or the one that it is a derivative of."""
    return output.args[0] if output.op == "sensitivity" else output


def with_term(output: Expr, term: Expr) -> Expr:
    return Expr("sensitivity", [term, output.args[1]]) if output.op == "sensitivity" else term


def _changed_output(output: Expr, change: Change, change_time: Change) -> Expr:
    """An argument that only names a state, an input or an event stays as it is."""
    term = term_of(output)
    args = list(term.args)
    for place, arg in enumerate(args):
        if arg.op == "keyword":
            args[place] = Expr("keyword", [change_time(arg.args[0])], arg.value)
        elif term.op == "at" and place == 1:
            args[place] = change_time(arg)
        elif term.op in _OF_A_FORMULA and place == 0:
            args[place] = change(arg)
    return with_term(output, Expr(term.op, args, term.value))


def _each(change: Callable[[Expr], Any], table: Mapping[str, Expr]) -> dict[str, Any]:
    return {name: change(node) for name, node in table.items()}


def _changed_event(event: dict[str, Any], change: Callable, change_time: Callable) -> dict[str, Any]:
    times = {key: change_time(event[key]) for key in EVENT_TIMES if key in event}
    test = {"when": change(event["when"])} if "when" in event else {}
    return event | times | test | {"set": _each(change, event["set"])}


def _typed(node: Expr) -> float | str:
    return node.value if node.op == "number" else ex.to_text(node)


@dataclass(frozen=True, kw_only=True)
class Form:
    name: str
    kind: str
    question: str = "values"
    helpers: dict[str, Expr]
    rates: dict[str, Expr]
    initial: dict[str, Expr]
    orders: dict[str, Expr]  # of the states that have a Caputo derivative
    parameters: dict[str, float]
    infected: list[str]
    events: list[dict[str, Any]]
    series: dict[str, dict[str, Any]]
    samples: pd.DataFrame
    outputs: dict[str, Expr]
    solve: dict[str, float]
    data: dict[str, float] = field(default_factory=dict)  # for a fit: by output, in the original's units

    # The way back to the original.
    old_states: dict[str, Expr]  # each of its states, in terms of these
    time_unit: float = 1  # its time, when the time here is 1
    factors: dict[str, float] = field(default_factory=dict)  # an output there, when it is 1 here
    pinned: dict[str, float] = field(default_factory=dict)  # its parameters that are numbers here

    @classmethod
    def of(cls, case: Case, samples: pd.DataFrame) -> Self:
        """The model's own functions are written out."""
        model = case.model()

        def written_out(node: Expr) -> Expr:
            if node.op != "call" or node.value in case.series:
                return node
            arguments, body = model.written.functions[node.value]
            return ex.substitute([body], dict(zip(arguments, node.args)))[0]

        def read(value: float | str) -> Expr:
            return model.parse(str(value))

        order = dict.fromkeys(model.states, case.order) if isinstance(case.order, str) else case.order
        form = cls(
            name=case.name,
            kind=case.kind,
            helpers=dict(model.written.helpers),
            rates=dict(model.written.rates),
            initial=_each(read, case.initial),
            orders=_each(read, order or {}),
            parameters=dict(model.parameters),
            infected=case.infected,
            events=[_changed_event(event, read, read) for event in case.events],
            series=case.series,
            samples=samples,
            outputs={name: parse_output(text) for name, text in case.outputs.items()},
            solve={} if case.t_end is None else {"t_end": case.t_end},
            old_states={state: ex.name(state) for state in model.states},
        )
        return form.changed(lambda node: ex.rewrite([node], written_out)[0])

    def changed(self, change: Change, change_time: Change | None = None) -> Self:
        """With every formula passed through `change`, or through `change_time` if it gives a time."""
        change_time = change_time or change
        return replace(
            self,
            helpers=_each(change, self.helpers),
            rates=_each(change, self.rates),
            initial=_each(change, self.initial),
            orders=_each(change, self.orders),
            events=[_changed_event(event, change, change_time) for event in self.events],
            outputs=_each(lambda output: _changed_output(output, change, change_time), self.outputs),
            old_states=_each(change, self.old_states),
        )

    def substituted(self, by_name: Mapping[str, Expr]) -> Self:
        return self.changed(lambda node: ex.substitute([node], by_name)[0])

    def fields(self) -> dict[str, Any]:
        """The arguments of `se.Model`."""
        lines = [f"{name} = {ex.to_text(node)}" for name, node in self.helpers.items()]
        lines += [f"{state}' = {ex.to_text(rate)}" for state, rate in self.rates.items()]
        fields = {
            "equations": "\n".join(lines),
            "parameters": self.parameters,
            "initial": _each(_typed, self.initial),
            "infected": self.infected,
            "order": _each(_typed, self.orders),
            "events": [_changed_event(event, _typed, _typed) for event in self.events],
            "series": self.series,
        }
        return {key: value for key, value in fields.items() if value}

    def model(self) -> se.Model:
        return se.Model(name=self.name, **self.fields())

    def output_texts(self) -> dict[str, str]:
        return _each(ex.to_text, self.outputs)
