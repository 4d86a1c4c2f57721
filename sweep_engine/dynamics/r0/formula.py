"""R0 in closed form. SymPy works in a child process, since nothing else can stop it at a time limit."""

import dataclasses
import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep_engine.dynamics.equilibria.system import general_form, specialised
from sweep_engine.dynamics.r0.disease_free import Infection, Split, split_by_infection
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.expressions.arithmetic import evaluate, evaluate_all
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import NOT_SMOOTH, STEPS
from sweep_engine.model import Model
from sweep_engine.model.latex import symbol


def _most_general(model: Model, infection: Infection, parts: Split) -> Split:
    """The split with only those zeros and ties that its structure needs, so that the rest stay symbols."""
    coincidences = [("zeros", x) for x in parts.whole.zeros] + [("ties", x) for x in parts.whole.ties]
    for kind, item in coincidences:
        kept: dict[str, Any] = {"zeros": parts.whole.zeros, "ties": parts.whole.ties}
        kept[kind] = tuple(x for x in kept[kind] if x != item)
        try:
            wider = split_by_infection(
                specialised(general_form(parts.whole.outline), **kept, sides=parts.whole.sides), infection
            )
        except SweepError:  # the parameter is the size of a forcing
            continue
        rng = np.random.default_rng(0)
        x = rng.uniform(0.5, 1, (len(model.states), 1))
        x[parts.places] = 0
        sealed = (
            abs(wider.whole.trial.rhs(x, wider.whole.generic_values(rng))[parts.places]) < TOLERANCE.sealed
        ).all()
        if sealed and (wider.closed, _closures(wider)) == (parts.closed, _closures(parts)):
            parts = wider
    return parts


def _closures(parts: Split) -> int:
    """How many of the disease-free values, empty states apart, the initial state decides."""
    return len(parts.laws) + sum(start is not ZERO for start in parts.free.held.values())


def _smooth(roots: Sequence[Expr], point: Mapping[str, Any]) -> list[Expr]:
    """Each switch replaced by the branch that holds at the point."""
    value = evaluate_all(roots, point)
    new = dict[Expr, Expr]()
    for node in ex.walk(roots):
        args = [new[arg] for arg in node.args]
        if node.op == "where":
            new[node] = args[1 if value[node.args[0]] != 0 else 2]
        elif node.op in ("min", "max"):
            new[node] = args[getattr(np, f"arg{node.op}")([value[arg] for arg in node.args])]
        elif node.op == "abs":
            new[node] = args[0] if value[node.args[0]] >= 0 else Expr("neg", args)
        else:
            new[node] = ex.number(value[node]) if node.op in STEPS else Expr(node.op, args, node.value)
    return [new[root] for root in roots]


def _disease_free_equations(parts: Split) -> list[Expr]:
    """The rate of each free state, in order, and then the conservation laws."""
    free = parts.free
    equations = list(parts.free.rates)
    for row in parts.laws.constant:
        moved = (ex.total([ex.name(x), Expr("neg", [start])]) for x, start in zip(free.states, free.starts))
        equations.append(ex.total(ex.product([ex.number(w), x]) for w, x in zip(row, moved) if w))
    return equations


def _problem(parts: Split, point: Mapping[str, float]) -> dict[str, Any]:
    """What the child needs, as JSON: one list of graph nodes, and groups of places in it."""
    groups = {
        "rates": [parts.whole.rates[k] for k in parts.places],
        "new": parts.terms or (),
        "equations": _disease_free_equations(parts),
        "held": list(parts.free.held.values()),
    }
    ties = {name: ex.name(other) for name, other in parts.whole.ties}
    invaded = {**point, **dict.fromkeys(parts.infected, TOLERANCE.trace)}
    groups = {key: _smooth(ex.substitute(roots, ties), invaded) for key, roots in groups.items()}
    places = {node: k for k, node in enumerate(ex.walk(x for roots in groups.values() for x in roots))}
    return {
        "nodes": [(node.op, node.value, [places[arg] for arg in node.args]) for node in places],
        "groups": {key: [places[root] for root in roots] for key, roots in groups.items()},
        "names": {"infected": parts.infected, "free": parts.free.states, "held": list(parts.free.held)},
        "point": point,
        "latex": {name: symbol(name) + ("^*" if name in parts.whole.states else "") for name in point},
    }


def _attempts(problem: dict[str, Any], time_limit: float) -> tuple[list[dict[str, str]], bool]:
    """Ever better answers, as far as the child got, and whether it ran out of time."""
    command = [sys.executable, "-P", "-m", "sweep_engine.dynamics.r0.sympy_worker", str(time_limit + 5)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        given = json.dumps(problem).encode()
        child = subprocess.run(command, input=given, capture_output=True, timeout=time_limit, env=environment)
        written = child.stdout
        late = False
    except subprocess.TimeoutExpired as stopped:
        written = stopped.stdout or b""
        late = True
    return [json.loads(line) for line in written.split(b"\n")[:-1]], late


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClosedForm:
    formula: str | None = None
    latex: str | None = None
    notes: tuple[str, ...] = ()


def _caveats(parts: Split, formula: Expr) -> tuple[str, ...]:
    whole = parts.whole
    notes = []
    if left := [name for name in ex.names_in([formula]) if name in whole.states]:
        notes.append(f"In the formula, a state ({', '.join(left)}) stands for its disease-free value.")
    if assumed := [*(f"{x} = 0" for x in whole.zeros), *(f"{a} = {b}" for a, b in whole.ties)]:
        notes.append(f"The formula assumes {', '.join(assumed)}.")
    if any(node.op in NOT_SMOOTH for node in ex.walk(whole.outline.rates)):
        notes.append("The formula takes each switch in the equations as it stands at these values.")
    return tuple(notes)


def closed_form_of(
    model: Model, infection: Infection, parts: Split, state: np.ndarray, r0: float, time_limit: float
) -> ClosedForm:
    """A formula is given only if its value at the model's own values is the numerical R0."""
    if model.function:
        return ClosedForm(notes=("No closed form: the model's function cannot be written as equations.",))
    parts = _most_general(model, infection, parts)
    point = {**model.values, **dict(zip(model.states, state.tolist())), "t": 0.0}
    attempts, late = _attempts(_problem(parts, point), time_limit)
    for attempt in reversed([x for x in attempts if "formula" in x]):
        try:
            formula = model.expression(attempt["formula"])
        except SweepError:  # a function that the equation language lacks
            continue
        if abs(evaluate([formula], point)[0] - r0) <= TOLERANCE.formula * r0:
            return ClosedForm(
                formula=attempt["formula"], latex=attempt["latex"], notes=_caveats(parts, formula)
            )
    reason = next((x["reason"] for x in attempts if "reason" in x), "SymPy could not derive one")
    reason = f"none was found within the time limit of {time_limit:g} s" if late else reason
    return ClosedForm(notes=(f"No closed form: {reason}.",))
