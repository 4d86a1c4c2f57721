"""Profile-likelihood intervals. The profile of an input is the best fit that each of its values allows.

The 95% interval holds the values whose profile is within 1.92 of the best. Each end is found by a walk
outwards from the outermost optimum that is that good. Each end is then searched again from scattered
starts, since a walk that keeps to a lower ridge would end too soon.
"""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep_engine.fitting.local_search import Optima, gain_left, maximise, newton_step
from sweep_engine.fitting.objective import Objective
from sweep_engine.fitting.search import SAME_VALUE, Search, latin_hypercube

DROP = 1.920729410347062  # half the 95% point of the chi-squared distribution with one degree of freedom
_EDGE = np.sqrt(2 * DROP)  # in standard errors
_PACE = 0.55  # standard errors in a step
_LONGEST_STEP = 0.12  # of the range
_LOCATED = 2e-5  # standard errors
_NARROWEST = 1e-6  # of the way walked: an end within so little is at a jump
_ROUNDING = 1e-15  # of the range
_TOLERANCE = 1e-6  # of log-likelihood
_MOST_ROUNDS = 150
_SCATTERED = 8  # starts that check an end
# An end that could rise by this much, were another input let past its range, is set by that range.
_FORCED = 0.5 * DROP
_MOVED = 3.0  # standard errors that an input has when all others are fixed


class Ending(Enum):
    CLOSED = "closed"
    OPEN = "open"  # the profile is still high at the end of the range
    FORCED = "forced"  # it falls only because another input has reached the end of its range
    LOST = "lost"  # the model fails beyond here, or the walk did not finish


def root_deviance(best: float, value: float) -> float:
    """The distance from the best in standard errors. A quadratic profile is a straight line in it."""
    return float(np.sqrt(2 * max(best - value, 0.0)))


@dataclass(kw_only=True)
class Side:
    """One walk. It has the conditional optima within the interval, in order, and the nearest beyond it."""

    input: int
    direction: int
    inside: list[Optima]
    beyond: Optima | None = None
    seen: list[Optima] = field(default_factory=list)
    step: float
    checked: bool = False
    ending: Ending | None = None

    def place(self, optimum: Optima) -> float:
        return float(optimum.u[0, self.input])

    @property
    def end(self) -> float:
        """Of the interval, as a share of the range."""
        return self.place(self.inside[-1]) if self.ending is Ending.CLOSED else (1 + self.direction) / 2

    def _aim(self, best: float) -> float:
        near = self.place(self.inside[-1])
        if not self.beyond:
            return float(np.clip(near + self.direction * self.step, 0, 1))
        a, b = (root_deviance(best, x.value[0]) for x in (self.inside[-1], self.beyond))
        # Aiming a little short makes the inner point the one that converges. Every third step halves.
        share = (_EDGE - 0.5 * _LOCATED - a) / (b - a) if np.isfinite(b) and len(self.seen) % 3 else 0.5
        return near + share * (self.place(self.beyond) - near)

    def starts(self, best: float) -> np.ndarray:
        """The starts for the next point: the last optimum, and its extrapolation along the ridge."""
        last = self.inside[-1]
        aim = self._aim(best)
        others = np.arange(last.u.shape[1]) != self.input
        heading = newton_step(
            -last.at.information[:, self.input],
            last.at.information,
            others[None] & (last.u > 0) & (last.u < 1),
        )
        starts = np.clip([last.u[0], last.u[0] + heading[0] * (aim - self.place(last))], 0, 1)
        starts[:, self.input] = aim
        return starts

    def add(self, optimum: Optima, best: float) -> None:
        self.seen.append(optimum)
        last = self.inside[-1]
        if optimum.value[0] < best - DROP:
            self.beyond = optimum
        else:
            rise = abs(root_deviance(best, optimum.value[0]) - root_deviance(best, last.value[0]))
            self.step = min(self.step * min(_PACE / (rise + 1e-9), 3.0), _LONGEST_STEP)
            self.inside.append(optimum)
        self.judge(best)

    def judge(self, best: float) -> None:
        last = self.inside[-1]
        narrowest = _NARROWEST * abs(self.place(last) - self.place(self.inside[0])) + _ROUNDING
        if self.place(last) == (1 + self.direction) / 2:
            self.ending = Ending.OPEN
        elif root_deviance(best, last.value[0]) > _EDGE - _LOCATED:
            self.ending = Ending.CLOSED
        elif self.beyond and abs(self.place(self.beyond) - self.place(last)) < narrowest:
            self.ending = Ending.CLOSED if np.isfinite(self.beyond.value[0]) else Ending.LOST


class Profile(NamedTuple):
    low: Side
    high: Side

    @property
    def identifiable(self) -> bool:
        return all(side.ending is Ending.CLOSED for side in self)

    @property
    def optima(self) -> Optima:
        """All its points, by rising value of the input."""
        every = Optima.joined(*(optimum for side in self for optimum in (side.inside[0], *side.seen)))
        return every.take(np.argsort(every.u[:, self.low.input], kind="stable"))

    def trades_against(self, best: Optima) -> list[int]:
        """The other inputs that move with it, where it does not close."""
        paths = [optimum.u[0] for side in self if side.ending is not Ending.CLOSED for optimum in side.inside]
        spans = np.ptp([best.u[0], *paths], axis=0) * np.sqrt(np.diag(best.at.information[0]))
        return [int(k) for k in np.argsort(-spans) if spans[k] > _MOVED and k != self.low.input]


def _first_side(search: Search, number: int, direction: int) -> Side:
    optima = search.optima
    good = np.flatnonzero(optima.value >= optima.value[0] - DROP)
    start = optima.take(good[[np.argmax(direction * optima.u[good, number])]])
    # An optimum that is only a copy of the best has no more to give, and is less exact.
    start = search.best if abs(start.u - search.best.u).max() < 1e-3 else start
    unit = np.eye(start.u.shape[1])[[number]]
    variance = newton_step(unit, start.at.information, np.ones(unit.shape, bool))[0, number]
    side = Side(
        input=number, direction=direction, inside=[start], step=min(_PACE * np.sqrt(variance), _LONGEST_STEP)
    )
    side.judge(optima.value[0])
    return side


def _best_of_each(
    objective: Objective, sides: list[Side], starts: list[np.ndarray], tolerance: float
) -> list[Optima]:
    owner = np.repeat(np.arange(len(sides)), [len(x) for x in starts])
    free = np.arange(starts[0].shape[1]) != np.array([side.input for side in sides])[owner, None]
    optima = maximise(objective, np.concatenate(starts), free, tolerance)
    groups = (np.flatnonzero(owner == k) for k in range(len(sides)))
    return [optima.take(rows[[np.argmax(optima.value[rows])]]) for rows in groups]


def _check_ends(objective: Objective, sides: list[Side], search: Search, random: np.random.Generator) -> None:
    """A side whose end is beaten walks on from there."""
    starts = []
    for side in sides:
        known = search.optima.u[random.integers(len(search.optima.u), size=_SCATTERED // 2)]
        starts.append(np.vstack([known, latin_hypercube(random, _SCATTERED // 2, known.shape[1])]))
        starts[-1][:, side.input] = side.place(side.inside[-1])
    for side, optimum in zip(sides, _best_of_each(objective, sides, starts, 0.1 * SAME_VALUE)):
        side.checked = optimum.value[0] < side.inside[-1].value[0] + SAME_VALUE
        if not side.checked:
            side.ending = None
            side.beyond = None
            side.add(optimum, search.optima.value[0])


def _held_back(optimum: Optima, number: int, releasable: np.ndarray) -> float:
    """What the fit could gain if the other inputs could pass the ends of their ranges."""
    free = (np.arange(optimum.u.shape[1]) != number)[None]
    released, held = (
        gain_left(u, optimum.at, free)[0] for u in (np.where(releasable, 0.5, optimum.u), optimum.u)
    )
    return float(released - held)


def profiles(
    objective: Objective,
    search: Search,
    random: np.random.Generator,
    releasable: np.ndarray,
    *,
    stop_if_better: bool,
) -> tuple[list[Profile], Optima | None]:
    """One for each input, and any point on them that is better than the search's best.

    `releasable` marks the inputs whose range is the user's choice, and no limit of the noise model.
    """
    best = float(search.optima.value[0])
    found = [Profile(*(_first_side(search, k, way) for way in (-1, 1))) for k in range(len(objective.space))]
    sides = [side for profile in found for side in profile]
    better = None
    for _ in range(_MOST_ROUNDS):
        if walking := [side for side in sides if side.ending is None]:
            optima = _best_of_each(objective, walking, [side.starts(best) for side in walking], _TOLERANCE)
            for side, optimum in zip(walking, optima):
                side.add(optimum, best)
        elif unchecked := [
            x for x in sides if x.ending is Ending.CLOSED and not x.checked and len(found) > 1
        ]:
            _check_ends(objective, unchecked, search, random)
        else:
            break
        highest = max((side.inside[-1] for side in sides), key=lambda optimum: optimum.value[0])
        better = highest if highest.value[0] > best + SAME_VALUE else better
        if better and stop_if_better:
            break
    for side in sides:
        side.ending = side.ending or Ending.LOST
        held = [_held_back(optimum, side.input, releasable) for optimum in (side.inside[-1], search.best)]
        if side.ending is Ending.CLOSED and held[0] - held[1] > _FORCED:
            side.ending = Ending.FORCED
    return found, better
