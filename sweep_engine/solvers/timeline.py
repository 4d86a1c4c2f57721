"""How expressions depend on time: where they jump, and whether they can hide a narrow pulse.

A switch whose argument is piecewise linear in t, such as `t > t_start` or `mod(t, 365) < 2`, has times
that can be computed. Solvers stop there. Between two stops the switch is read at MIDDLE, a time well
inside, so that a step never sees both sides of it.
"""

from collections.abc import Sequence
from enum import IntEnum

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.expressions.operations import DISCONTINUOUS, STEPS
from sweep_engine.solvers.landmarks import difference, edges_of, gaps_of, is_small_power, quotient

MIDDLE = "middle of the segment"
SAME_TIME = 1e-12  # of an event's time: 3*0.1 is 0.3


class _Shape(IntEnum):
    FLAT = 0  # constant between stops
    LINEAR = 1
    SMOOTH = 2  # sums and products of lines, and of their sines, cosines and exponentials
    PULSED = 3
    STATE = 4  # depends on the state, so error control is what sees it


class Timeline:
    def __init__(
        self,
        rates: Sequence[Expr],
        outputs: Sequence[Expr],
        states: Sequence[str],
        carried: Sequence[str] = (),
    ) -> None:
        """`carried` states change at events only, and every event is a stop."""
        self.zeros: list[Expr] = []  # a stop is due where one of these crosses zero
        self.counters: list[Expr] = []  # or where one of these crosses a whole number
        self.knots: dict[tuple[Expr, bytes], Expr] = {}  # or where the argument of such a lookup meets a knot
        self._shapes: dict[Expr, _Shape] = {}
        self._frozen: dict[Expr, Expr] = {}
        self._states = set(states) - set(carried)
        self._carried = ex.depending_on([*rates, *outputs], carried)
        moving = ex.depending_on(rates, {*states, "t"})
        self.clocks = {x for x, rate in zip(states, rates) if rate not in moving and rate is not ex.number(0)}
        for node in ex.walk([*rates, *outputs]):
            self._shapes[node] = self._classify(node)
            self._frozen[node] = self._freeze(node)
        self.hides_pulses = _Shape.PULSED in self._shapes.values()
        # Exponentials of time alone. Times t, each is a pulse as long as its own time scale.
        self.exponents = [
            self._frozen[x.args[0]]
            for x, shape in self._shapes.items()
            if x.op == "exp" and _Shape.FLAT < shape < _Shape.STATE
        ]
        self.switched = bool(self.zeros or self.counters or self.knots)
        # Jumps at times that cannot be computed, and what crosses zero at those in the rates.
        self.hidden_jumps = {
            node for node, shape in self._shapes.items() if shape > _Shape.LINEAR and node.op in DISCONTINUOUS
        }
        self.switches = [
            x for x in ex.walk(rates) if x in self.hidden_jumps and self._shapes[x] == _Shape.STATE
        ]
        self.jump_gaps = list(dict.fromkeys(gap for x in self.switches for gap in gaps_of(self._frozen[x])))
        # A switch on a state turns where one of these crosses zero. In a rate, a mere bend does little harm.
        turning = [x for x in ex.walk(rates) if x.op in STEPS] + list(ex.walk(outputs))
        hidden = [self._frozen[x] for x in turning if self._shapes[x] > _Shape.LINEAR]
        gaps = [gap for x in hidden for gap in gaps_of(x)]
        self.gaps = list(dict.fromkeys(edge for gap in gaps for edge in edges_of(gap)))

    def between_stops(self, root: Expr) -> Expr:
        """The expression with each switch read at MIDDLE."""
        return self._frozen[root]

    def _classify(self, node: Expr) -> _Shape:
        op = node.op
        shapes = [self._shapes[arg] for arg in node.args]
        if op == "name" and node.value in self.clocks:
            return _Shape.SMOOTH  # time under another name, though with no stops that can be computed
        if op == "name":
            return _Shape.STATE if node.value in self._states else _Shape(node.value == "t")
        worst = max(shapes, default=_Shape.FLAT)
        if worst and node in self._carried:
            return _Shape.STATE  # stops are computed from the inputs alone
        if worst in (_Shape.FLAT, _Shape.STATE) or op in ("add", "neg"):
            return worst
        if op == "mul":
            return max(worst, _Shape.SMOOTH) if sum(map(bool, shapes)) > 1 else worst
        if op == "where" and shapes[0] == _Shape.FLAT:
            return worst
        if worst == _Shape.LINEAR and self._note_stops(node):
            return _Shape.FLAT if op in STEPS else _Shape.LINEAR
        if worst == _Shape.LINEAR and op in ("sin", "cos", "exp"):
            return _Shape.SMOOTH
        return max(worst, _Shape.SMOOTH) if is_small_power(node) else _Shape.PULSED

    def _note_stops(self, node: Expr) -> bool:
        op = node.op
        args = node.args
        if gaps := gaps_of(node):
            self.zeros += gaps
        elif op == "lookup":
            self.knots[args[0], node.value.times.tobytes()] = node
        elif op in ("floor", "ceil"):
            self.counters.append(args[0])
        elif op == "mod" and self._shapes[args[1]] == _Shape.FLAT:
            self.counters.append(quotient(node))
        else:
            return False
        return True

    def _freeze(self, node: Expr) -> Expr:
        def at_middle(part: Expr) -> Expr:
            return ex.substitute([part], {"t": ex.name(MIDDLE)})[0]

        args = [self._frozen[arg] for arg in node.args]
        if node.op in STEPS and self._shapes[node] == _Shape.FLAT:
            return at_middle(node)
        if node.op == "mod" and self._shapes[node] == _Shape.LINEAR:
            return difference(args[0], Expr("mul", [args[1], Expr("floor", [at_middle(quotient(node))])]))
        if node.op == "mul":
            args = self._guarded(node, args)
        return Expr(node.op, args, node.value)

    def _guarded(self, product: Expr, factors: list[Expr]) -> list[Expr]:
        """Before the dose in (t > 500) exp(-2 (t - 500)), the exponential overflows; 0 times that is NaN."""
        shapes = [self._shapes[arg] for arg in product.args]
        tests = [x for x, shape in zip(factors, shapes) if x.op in STEPS and shape == _Shape.FLAT]
        if not tests:
            return factors
        on = ex.truth(ex.product(tests))
        return [
            Expr("where", [on, x, ex.number(0)]) if shape in (_Shape.SMOOTH, _Shape.PULSED) else x
            for x, shape in zip(factors, shapes)
        ]
