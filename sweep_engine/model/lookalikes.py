"""Warns of equations that have one reading by our rules, where their writer probably meant another."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping

from sweep_engine.equations.statements import CONSTANTS, ParsedEquations
from sweep_engine.errors import SweepWarning
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr

_RATE_NAME = re.compile(r"d_?([^\W\d_]\w*?)_?dt|([A-Z]\w*?)_?dot|d([A-Z]\w*)")
_LIKE_PI = ("pi", "Pi", "PI", "π", "Π")


def unused_rates(written: ParsedEquations, parameters: Mapping[str, float]) -> dict[str, str]:
    """Names such as `dRdt` that nothing uses, where there is no R, each with that state."""
    found = {}
    for name in (*written.helpers, *parameters):
        if (match := _RATE_NAME.fullmatch(name)) and (name in written.helpers or not match[3]):
            state = match[match.lastindex or 1]
            if state not in written.lines and state not in parameters:
                found[name] = state
    used = set(ex.names_in(written.formulas)) if found else set()
    return {name: state for name, state in found.items() if name not in used}


def _plain_factors(rate: Expr) -> Iterator[str]:
    """The names in a rate that stand in no function, in no power and beside no number, as a flow does."""
    pending = [rate]
    while pending:
        node = pending.pop()
        if node.op == "name":
            yield node.value
        elif node.op in ("add", "neg") or node.op == "mul" and all(x.op != "number" for x in node.args):
            pending += node.args


def _doubts_of_pi(written: ParsedEquations, parameters: Mapping[str, float], used: set[str]) -> Iterator[str]:
    defined = {*written.lines, *parameters}
    for constant in CONSTANTS:
        if constant in used and constant not in defined:
            unused = [x for x in _LIKE_PI if x in defined and x not in used]
            if unused and not math.isclose(parameters.get(unused[0], 0), math.pi, rel_tol=1e-3):
                yield (
                    f"{constant} is read as 3.14159, while '{unused[0]}' is defined and never used. "
                    f"If they are one quantity, write {unused[0]} in the equations."
                )
            elif any(constant in _plain_factors(rate) for rate in written.rates.values()):
                yield (
                    f"{constant} is read as 3.14159. If it is a parameter, such as a rate of recruitment, "
                    "give it a value."
                )


def _doubts(written: ParsedEquations, parameters: Mapping[str, float]) -> Iterator[str]:
    nodes = list(ex.walk(written.formulas))
    yield from _doubts_of_pi(written, parameters, {x.value for x in nodes if x.op == "name"})
    for name, state in unused_rates(written, parameters).items():
        yield (
            f"{name} is not read as a rate, and there is no state {state}. If there should be, write "
            f"{state}' in its place, and give {state} an initial value."
        )
    angles = set(ex.names_in(x for x in nodes if x.op in ("sin", "cos")))
    for name in CONSTANTS:
        if name in angles and not math.isclose(parameters.get(name, math.pi), math.pi, rel_tol=1e-2):
            yield f"{name} in a sine or cosine is the parameter, which is {parameters[name]:g}. Rename that."
    if not math.isclose(parameters.get("e", math.e), math.e, rel_tol=1e-3):
        powers = (x for x in nodes if x.op == "pow" and x.args[0] is ex.name("e"))
        if any(ex.names_in(x.args[1:]) for x in powers):
            yield (
                f"e^x is a power of the parameter e, which is {parameters['e']:g}. The exponential is exp(x)."
            )


def warn_of_lookalikes(written: ParsedEquations, parameters: Mapping[str, float]) -> None:
    for doubt in _doubts(written, parameters):
        warnings.warn(doubt, SweepWarning, stacklevel=2)
