"""An event as expressions. `model/events.py` reads it from a model's text."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sweep_engine.expressions.expression import Expr, number, rewrite


def with_plain_mod(test: Expr) -> Expr:
    """As it is for periods above 0. XPPAUT's mod(x, y) is imported as where(y > 0, mod(x, y), ...)."""

    def plain(node: Expr) -> Expr:
        is_choice = node.op == "where" and (mod := node.args[1]).op == "mod"
        return mod if is_choice and node.args[0] is Expr("gt", [mod.args[1], number(0)]) else node

    return rewrite([test], plain)[0]


@dataclass(frozen=True, kw_only=True)
class Event:
    """It has times or a condition. Times are in terms of the inputs."""

    name: str  # empty if it has none
    place: str  # for messages
    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    until: Expr | None = None
    when: Expr | None = None
    changes: tuple[tuple[str, Expr], ...] = ()
    at_start: bool = False  # a condition that holds at t = 0 fires there
    from_trigger: bool = False  # its right sides are read before other events of that instant act
    persistent: bool = True  # it acts even if another event of that instant has ended its condition

    @property
    def moving_parts(self) -> list[Expr]:
        """All that may depend on time and the states."""
        return [*filter(None, [self.when]), *(value for _, value in self.changes)]

    @property
    def time_parts(self) -> list[Expr]:
        return [*self.at, *filter(None, (self.every, self.until))]

    def rewritten(self, change: Callable[[list[Expr]], Sequence[Expr]]) -> Event:
        """With its moving parts changed."""
        parts = list(change(self.moving_parts))
        when = parts.pop(0) if self.when else None
        return dataclasses.replace(self, when=when, changes=tuple(zip(dict(self.changes), parts)))
