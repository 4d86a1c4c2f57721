"""Reads an output's text as arithmetic over terms. `functions.py` lists the terms."""

import functools

from sweep_engine.errors import SweepError
from sweep_engine.evaluation import quantities, time_terms
from sweep_engine.evaluation.functions import FUNCTIONS, is_term
from sweep_engine.evaluation.likelihood.observations import Observations
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.parser import parse
from sweep_engine.model import Model

_SIGNATURES = {name: function.arguments for name, function in FUNCTIONS.items()}


def parse_output(model: Model, text: object) -> Expr:
    """A bare R0 is the next-generation number, unless the model gives that name a meaning of its own."""
    if not isinstance(text, str):
        raise SweepError(f'an output is text, such as "max(I)", but found {repr(text)[:60]}.')
    spellings_of_r0 = tuple(name for name in ("R0", "R_0") if not defines(model, name))
    return model.inlined([_parsed(text, spellings_of_r0, tuple(model.arities.items()))])[0]


@functools.lru_cache(maxsize=1024)
def _parsed(text: str, spellings_of_r0: tuple[str, ...], own: tuple[tuple[str, int], ...]) -> Expr:
    parsed = parse(text, {**_SIGNATURES, **quantities.SIGNATURES, "incidence": (1, 1)}, dict(own))
    if any(node.op == "incidence" for node in ex.walk([parsed])):
        raise SweepError(
            "incidence(x) runs from one saved time to the next, so it belongs under [solve] track. "
            "For one number, write integral(x, after=14, before=21)."
        )
    return ex.substitute([parsed], dict.fromkeys(spellings_of_r0, Expr("R0")))[0]


def with_data(output: Expr, observations: Observations | None) -> Expr:
    """The output, in which each term that reads data holds the observations as its value."""

    def bound(node: Expr) -> Expr:
        if not (is_term(node) and FUNCTIONS[node.op].reads_data):
            return node
        if observations is None or node.args:
            raise SweepError(
                f"{node.op}() takes no arguments, and needs a study with the tables [data] and [observe]."
            )
        return Expr(node.op, value=observations)

    return ex.rewrite([output], bound)[0]


def _counted(call: Expr) -> Expr:
    """`count(event)` as an output. Its window holds the events after `after`, up to and at `before`."""
    running = Expr("count", [x for x in call.args if x.op != "keyword"])
    bounds = {x.value: x.args[0] for x in call.args if x.op == "keyword"}
    if bounds.keys() - {"after", "before"} or len(bounds) < len(call.args) - 1:
        raise SweepError("count takes the name of an event, and after= and before= once each.")
    until = Expr("at", [running, bounds["before"]]) if "before" in bounds else Expr("final", [running])
    return (
        ex.total([until, Expr("neg", [Expr("at", [running, bounds["after"]])])])
        if "after" in bounds
        else until
    )


def defines(model: Model, name: str) -> bool:
    return name in model.parameters or name in model.states or name in model.definitions


@functools.lru_cache(maxsize=1024)
def label(term: Expr) -> str:
    """The name under which a term's value enters the arithmetic around it. No user's name looks so."""
    return f"[{term!r}]"


def split(model: Model, output: Expr) -> tuple[Expr, list[Expr]]:
    """The arithmetic, in terms of inputs and labels, and the terms in it."""
    terms: dict[Expr, None] = {}

    def lift(node: Expr) -> Expr:
        if node.op == "count":
            return lift(_counted(node))
        if is_term(node):
            inside = node.args[FUNCTIONS[node.op].wraps_output :]
            if nested := next(filter(is_term, ex.walk(inside)), None):
                raise SweepError(f"{nested.op}(...) cannot stand inside {node.op}(...).")
            terms[node] = None
            return ex.name(label(node))
        if node.op == "keyword":
            raise SweepError(f"'{node.value}=' is out of place here.")
        if node.op in ("name", "Rt"):
            advice = "Say which value you mean, as in final({0}) or max({0})."
            advice += " For the reproduction number, write R0()." if node.value in ("R0", "R_0") else ""
            return time_terms.constant_in_time(model, node, advice)
        return Expr(node.op, map(lift, node.args), node.value)

    return lift(output), list(terms)
