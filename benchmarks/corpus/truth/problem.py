"""Reads the text of a model and of its outputs into programs."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from benchmarks.corpus.truth.program import Program, parse

Formula = str | float
_OVER_A_WINDOW = ("max", "min", "time_of_max", "time_of_min", "integral", "mean")


@dataclass(frozen=True, kw_only=True)
class _Output:
    """A reduction of an expression over a window of time. `at` and `final` take the value at its end."""

    reduction: str
    expression: ast.expr
    start: ast.expr
    end: ast.expr


def _read_output(text: str, t_end: float) -> _Output:
    start = parse(0)
    end = parse(t_end)
    match parse(text):
        case ast.Call(ast.Name("final"), [x]):
            return _Output(reduction="at", expression=x, start=start, end=end)
        case ast.Call(ast.Name("at"), [x, time]):
            return _Output(reduction="at", expression=x, start=start, end=time)
        case ast.Call(ast.Name(name), [x], keywords) if name in _OVER_A_WINDOW:
            window = {keyword.arg: keyword.value for keyword in keywords}
            start = window.get("after", start)
            end = window.get("before", end)
            return _Output(reduction=name, expression=x, start=start, end=end)
    raise ValueError(f"the truth code has no output like {text}")


def _read_equations(text: str) -> tuple[dict[str, ast.expr], dict[str, ast.expr]]:
    """The rates, from lines `x' = ...`, and the helpers, from lines `x = ...`."""
    rates = {}
    helpers = {}
    for line in text.splitlines():
        equation = line.partition("#")[0]
        if not equation.strip():
            continue
        left, right = equation.split("=", 1)
        name = left.strip()
        if name.endswith("'"):
            rates[name[:-1]] = parse(right)
        else:
            helpers[name] = parse(right)
    return rates, helpers


class Problem:
    """A model with its outputs, ready for any values of `parameters`.

    `switches` are the times at which a rate jumps. `order` is one Caputo order or one for each state;
    without it the model is an ODE.
    """

    def __init__(
        self,
        *,
        equations: str,
        parameters: Sequence[str],
        initial: Mapping[str, Formula],
        outputs: Sequence[str],
        t_end: float,
        switches: Sequence[Formula] = (),
        order: Formula | Mapping[str, Formula] | None = None,
    ) -> None:
        rates, helpers = _read_equations(equations)
        states = list(rates)
        starts = {state: parse(initial[state]) for state in states}
        terms = [_read_output(text, t_end) for text in outputs]
        orders = order if isinstance(order, Mapping) else dict.fromkeys(states, order or 1)

        def over_time(formulas: Sequence[ast.expr]) -> Program:
            return Program(formulas, states=states, parameters=parameters, helpers=helpers)

        def constant(formulas: Sequence[ast.expr]) -> Program:
            return Program(formulas, states=(), parameters=parameters, helpers=helpers | starts)

        self.t_end = float(t_end)
        self.is_caputo = order is not None
        self.reductions = [term.reduction for term in terms]
        self.rates = over_time(list(rates.values()))
        self.expressions = over_time([term.expression for term in terms])
        self.initial = constant(list(starts.values()))
        self.orders = constant([parse(orders.get(state, 1)) for state in states])
        self.switches = constant([parse(time) for time in switches])
        self.window_starts = constant([term.start for term in terms])
        self.window_ends = constant([term.end for term in terms])
