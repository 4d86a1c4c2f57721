"""Triggers as conditions that turn true when SBML says they do."""

import dataclasses

from sweep_engine.equations.functions import formula
from sweep_engine.equations.statements import resolve
from sweep_engine.errors import SweepError, located
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.conditions import compared, flows
from sweep_engine.expressions.expression import Expr
from sweep_engine.readers.draft import Draft

_TIME = ex.name("t")
# In SBML an output at 5 does not see what `time > 5` sets off; in a Model it does. So such a test reads a
# clock that is slow by just enough for solvers to tell the two times apart.
_SLOW_CLOCK = {"t": formula("0.9999999998*t")}
# No clock is behind at t = 0. With this factor, the test is no line in t, and is located as a state's is.
_FROM_THE_START = "(1 + t)*(x - y)"
_MIRRORED = {"lt": "gt", "ge": "le", "gt": "lt", "le": "ge"}
# It begins at that very time, and lasts just long enough for solvers to tell its two ends apart.
_AT_THE_TIME = "(t >= x)*(t <= x*(1 + 1e-9))"


class _Triggers:
    def __init__(self, draft: Draft) -> None:
        self.states = {*draft.rates, *draft.changed}
        self.flowing = {"t", *(state for state, rate in draft.rates.items() if rate is not ex.number(0))}
        self.start = {**draft.parameters, "t": 0.0}
        self.helpers = resolve(draft.helpers, "assignment rules")
        self.moving_helpers = draft.moving_helpers("assignment rules", draft.changed)

    def condition(self, trigger: Expr) -> Expr:
        written_out = ex.substitute([trigger], self.moving_helpers)
        test = ex.rewrite(written_out, self._comparison)[0]
        return test if compared(test) else ex.truth(test)

    def _comparison(self, node: Expr) -> Expr:
        if node.op == "eq":
            return self._equality(node)
        if node.op in _MIRRORED:
            left, right = node.args
            for op, a, b in ((node.op, left, right), (_MIRRORED[node.op], right, left)):
                if op in ("gt", "le") and self._follows_time(a) and not self._flows(b):
                    return self._just_after(op, a, b)
        return node

    def _just_after(self, op: str, rising: Expr, bound: Expr) -> Expr:
        sides = [*ex.substitute([rising], _SLOW_CLOCK), bound]
        in_inputs = ex.substitute(sides, self.helpers)
        if set(ex.names_in(in_inputs)) <= set(self.start):
            left, right = evaluate(in_inputs, self.start)
            if left == right:
                sides = [formula(_FROM_THE_START, *sides), ex.number(0)]
        return Expr(op, sides)

    def _equality(self, node: Expr) -> Expr:
        for a, b in (node.args, node.args[::-1]):
            if a is _TIME and not self._flows(b):
                return formula(_AT_THE_TIME, b)
        if any(map(self._flows, node.args)):
            raise SweepError(
                "a trigger that tests a continuously changing quantity for equality is not supported: "
                "it holds for an instant only. Use geq or leq."
            )
        if ex.number(0) in node.args or not ex.depending_on(node.args, {"t", *self.states}):
            return node
        return formula("x - y == 0", *node.args)  # the form in which a Model lets a state be compared

    def _follows_time(self, node: Expr) -> bool:
        """Such as t, t - t0 or t/7: nothing else in it flows, and t is never negated or a divisor."""
        timed = ex.depending_on([node], ["t"])
        falls = any(part.op in ("neg", "inv") for part in timed)
        return self._flows(node) and not falls and not ex.depending_on([node], self.flowing - {"t"})

    def _flows(self, root: Expr) -> bool:
        return flows(root, self.flowing)


def write_conditions(draft: Draft) -> None:
    """In place of the triggers of a draft whose rates and helpers are complete."""
    triggers = _Triggers(draft)
    for number, event in enumerate(draft.events):
        with located(event.place):
            when = event.when and triggers.condition(event.when)
        draft.events[number] = dataclasses.replace(event, when=when)
