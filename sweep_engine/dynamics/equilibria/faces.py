"""The faces, or sets of non-zero states, on which an equilibrium can lie.

Each state is zero, non-zero or undecided, and the signs that a rate can take follow from its graph. A
choice under which some rate cannot be zero is dropped, and choices that are forced are made at once, so
the work follows the number of faces that remain and not 2^n.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Rows
from sweep_engine.dynamics.equilibria.laws import conservation_laws
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, alike
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import coefficients
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import COMPARISONS

MAX_FACES = 1024
_MINUS = 1
_NIL = 2
_PLUS = 4
_ANY = 7  # a set of signs is a sum of these


class Faces(NamedTuple):
    masks: np.ndarray  # (faces, states)
    complete: bool


def _table(operation: Callable[[float, float], float]) -> np.ndarray:
    examples = {_MINUS: (-2, -1), _NIL: (0,), _PLUS: (1, 2)}
    out = np.zeros((8, 8), np.uint8)
    for a, b, (i, xs), (j, ys) in itertools.product(range(8), range(8), examples.items(), examples.items()):
        if a & i and b & j:
            for result in itertools.starmap(operation, itertools.product(xs, ys)):
                out[a, b] |= _MINUS if result < 0 else _PLUS if result > 0 else _NIL
    return out


_JOINS = {"add": _table(lambda a, b: a + b), "mul": _table(lambda a, b: a * b)}
_JOINS |= {"min": _table(min), "max": _table(max)}


def _signs(node: Expr, known: Mapping[Expr, np.ndarray]) -> np.ndarray:
    op = node.op
    args = [known[arg] for arg in node.args]
    if op in _JOINS:
        return functools.reduce(lambda a, b: _JOINS[op][a, b], args)
    if op == "neg":
        return _JOINS["mul"][args[0], _MINUS]
    if op == "inv":  # a zero divisor inside `where` may never be used, so it rules nothing out
        return np.where(args[0] == _NIL, _ANY, args[0] & (_MINUS | _PLUS))
    if op in ("sqrt", "tanh", "sinh", "atan", "asinh", "sign"):
        return args[0]
    if op == "pow":
        return np.where((args[0] & _MINUS == 0) & (args[1] == _PLUS), args[0], _ANY)
    if op == "where":
        return args[1] | args[2]
    if op in ("abs", "heaviside", *COMPARISONS):
        return np.array(_NIL | _PLUS)
    return np.array(_PLUS if op in ("exp", "cosh") else _ANY)


class _Rules:
    """Tests choices, given as arrays (..., states) of the states that must be and that may be non-zero."""

    def __init__(self, system: AutonomousSystem, signs: tuple[int, ...], filled: tuple[bool, ...]) -> None:
        self.system = system
        self.fixed = dict(zip(coefficients(system.rates, system.states), map(np.array, signs)))
        self.needed = conservation_laws(system).constant[list(filled)] != 0 if filled else []
        moving = ex.depending_on(system.rates, system.states)
        self.nodes = [
            x for x in ex.walk(system.rates) if x in moving or x.op == "inv" and x.args[0] in self.fixed
        ]

    def rates(self, must: np.ndarray, may: np.ndarray) -> np.ndarray:
        if self.system.opaque:
            return np.full((1, *must.shape[:-1]), _ANY)
        on = _PLUS if self.system.outline.nonnegative else _PLUS | _MINUS
        states = dict(zip(self.system.states, np.moveaxis(may * on + ~must * _NIL, -1, 0)))
        known = dict(self.fixed)
        for node in self.nodes:
            known[node] = states[node.value] if node.op == "name" else _signs(node, known)
        return np.array([np.broadcast_to(known[rate], must.shape[:-1]) for rate in self.system.rates])

    def possible(self, must: np.ndarray, may: np.ndarray) -> np.ndarray:
        fine = (self.rates(must, may) & _NIL > 0).all(0) & (may | ~must).all(-1)
        for law in self.needed:
            fine &= may[..., law].any(-1)
        return fine

    def propagate(self, must: np.ndarray, may: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = np.eye(must.shape[1], dtype=bool)
        while True:
            alive = self.possible(must, may)
            must = must[alive]
            may = may[alive]
            low, high = np.broadcast_arrays(must[:, None], may[:, None], each)[:2]
            forced = ~self.possible(low, high & ~each)
            allowed = self.possible(low | each, high)
            if (forced == must).all() and (allowed == may).all():
                return must, may
            must = must | forced
            may = may & allowed


@functools.lru_cache(maxsize=512)
def _enumerate(system: AutonomousSystem, signs: tuple[int, ...], filled: tuple[bool, ...]) -> Faces:
    rules = _Rules(system, signs, filled)
    n = len(system.states)
    must = np.zeros((1, n), bool)
    may = np.ones((1, n), bool)
    found = list[np.ndarray]()
    complete = True
    while len(must):
        must, may = rules.propagate(must, may)
        # Where every rate vanishes throughout, the largest face holds the equilibria of all the others.
        done = (must == may).all(1) | (rules.rates(must, may) == _NIL).all(0)
        found += list(may[done])
        must = must[~done]
        may = may[~done]
        if len(found) + 2 * len(must) > MAX_FACES:
            found = [*found, *may, *must]
            complete = False
            break
        undecided = np.eye(n, dtype=bool)[(may & ~must).argmax(1)]
        must = np.vstack([must, must | undecided])
        may = np.vstack([may & ~undecided, may])
    return Faces(np.array(found, bool).reshape(len(found), n), complete)


@functools.lru_cache(maxsize=512)
def _coefficients(system: AutonomousSystem) -> list[Expr]:
    return coefficients(system.rates, system.states)


def faces(system: AutonomousSystem, batch: Batch) -> Iterator[tuple[Faces, Rows]]:
    """The candidate faces of each group of samples whose coefficients agree in sign."""
    if not system.states:
        yield Faces(np.zeros((1, 0), bool), True), slice(0, batch.count)
        return
    numbers = evaluate(_coefficients(system), batch.values)
    signs = [np.where(x > 0, _PLUS, np.where(x < 0, _MINUS, np.where(x == 0, _NIL, _ANY))) for x in numbers]
    laws = conservation_laws(system)
    filled = laws.totals(laws.constant[:, :, None], batch) != 0
    for marks, rows in alike([*signs, *filled], batch.count):
        first_law = len(signs)
        yield (
            _enumerate(system, tuple(map(int, marks[:first_law])), tuple(map(bool, marks[first_law:]))),
            rows,
        )
