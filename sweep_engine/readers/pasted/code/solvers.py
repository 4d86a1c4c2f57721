"""The call of a solver, which names the model's function, its initial state, its parameters and its times."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from sweep_engine.readers.pasted import brackets
from sweep_engine.readers.pasted.source import Source, Tokens, made, spelled


class _Places(NamedTuple):
    """Among the arguments of a solver."""

    function: int
    start: int
    times: int
    passed: slice  # what it hands on to the function


_MATLAB = ("ode45", "ode23", "ode113", "ode15s", "ode23s", "ode23t", "ode23tb", "ode78", "ode89")
_R = ("ode", "lsoda", "lsode", "vode", "rk4", "rk", "euler", "radau")
_SOLVERS = {
    "odeint": _Places(0, 1, 2, slice(3, 4)),
    "solve_ivp": _Places(0, 2, 1, slice(0)),
    "ODEProblem": _Places(0, 1, 2, slice(3, 4)),
    **dict.fromkeys(_MATLAB, _Places(0, 2, 1, slice(4, None))),
    **dict.fromkeys(_R, _Places(2, 0, 1, slice(3, 4))),
}
_EVENTS = "events are not read. Take them out; a model file has them under [[events]]"
# Signs that the program does more than solve its equations, wherever they stand.
_REFUSED = {
    r"\b(?:dde23|ddesd|dede|ddeint|DDEProblem|lagvalue) \(": "delays are not supported",
    r"\b(?:SDE|Jump)Problem \(": "stochastic models are not supported",
    r"\bDiscreteProblem \(|method = .iteration.": "difference equations are not supported",
    r"\bDAEProblem \(|[(,;] (?:mass_matrix =|'Mass')": "mass matrices are not supported",
    r"[(,;] (?:(?:events|callback) =|'Events')|\bWhenEvent \[": _EVENTS,
    r"\bremake \(": "remake changes the values. Take it out, and give each value once",
    r"(?i:\b(?:fde12|fde_pi\w+|flmm2|FODEProblem)) \(": (
        "this solver is not read. Take its call out, and add the order and the initial values, on lines such "
        "as order = 0.9 and y0 = [0.99; 0.01]"
    ),
}


@dataclass(frozen=True, kw_only=True)
class SolverCall:
    function: Tokens
    start: Tokens
    times: Tokens
    passed: list[Tokens]
    is_time_first: bool  # among the arguments of a Python function


def refuse_other_problems(statement: Tokens, source: Source) -> None:
    text = spelled(statement)
    for pattern, reason in _REFUSED.items():
        if re.search(pattern, text):
            raise source.fail(statement[0], f"{reason}.")


def _rejoined(arguments: list[Tokens]) -> list[Tokens]:
    """The commas of `lambda t, y: ...` part no arguments."""
    if not arguments or arguments[0][0].text != "lambda":
        return arguments
    count = next((k + 1 for k, x in enumerate(arguments) if brackets.places(x, [":"])), 1)
    comma = made(arguments[0][0], ",")
    return [[token for part in arguments[:count] for token in (*part, comma)][:-1], *arguments[count:]]


def _call(name: str, arguments: list[Tokens]) -> SolverCall:
    places = _SOLVERS[name]
    named = {x[0].text: x[2:] for x in arguments if len(x) > 2 and x[1].text == "="}
    placed = [x for x in arguments if not (len(x) > 2 and x[1].text == "=")]

    def argument(place: int, *keys: str) -> Tokens:
        return next(
            (named[key] for key in keys if key in named), placed[place] if place < len(placed) else []
        )

    return SolverCall(
        function=argument(places.function, "func", "fun"),
        start=argument(places.start, "y", "y0"),
        times=argument(places.times, "times", "t", "t_span"),
        passed=[named[key] for key in ("parms", "args") if key in named] or placed[places.passed],
        is_time_first=name != "odeint" or spelled(named.get("tfirst", [])) == "True",
    )


def solver_call(statement: Tokens, own_functions: set[str]) -> SolverCall | None:
    for place, token in enumerate(statement[:-1]):
        if token.text in _SOLVERS and statement[place + 1].text == "(" and token.text not in own_functions:
            inner = statement[place + 2 : brackets.closing(statement, place + 1)]
            return _call(token.text, _rejoined(brackets.split(inner, (",", ";"))))
    return None
