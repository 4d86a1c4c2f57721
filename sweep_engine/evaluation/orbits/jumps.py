"""The local extremes of a path with events, which is smooth only from one event to the next.

Saved times miss the events, so each event writes its time, and the states on both sides of it, into carried
states. The next saved row then shows them.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep_engine.equations.functions import formula
from sweep_engine.evaluation.orbits.extremes import FEWEST_TIMES, STILL, Dots, distinct_extremes
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.expressions.expression import Expr
from sweep_engine.system import System
from sweep_engine.system.event import Event

# No user's name looks like these, and the closing bracket marks them as no change that the user asked for.
_TIME = "time(last event)"
_INSTANTS = "count(instants with events)"
_TOO_NEAR = 0.01  # of the spacing: a saved time so near an event adds nothing but rounding to a fit
_ROUNDING = 1e-12


def _note(kind: str, state: str) -> str:
    """A carried state: the value `before` the last event, `after` the last jump, or that jump's `time`."""
    return f"{kind}(event, {state})"


def _noting(event: Event, states: tuple[str, ...]) -> Event:
    """Of the events of one instant, the first gives the values before, and the last the values after."""
    t = ex.name("t")
    is_first = formula("x > y", t, ex.name(_TIME))
    notes = {_TIME: t, _INSTANTS: ex.total([ex.name(_INSTANTS), is_first])}
    for state in states:
        before = _note("before", state)
        notes[before] = Expr("where", [is_first, ex.name(state), ex.name(before)])
    for state, value in event.changes:
        notes |= {_note("after", state): value, _note("time", state): t} if state in states else {}
    return dataclasses.replace(event, changes=(*event.changes, *notes.items()))


def noting_events(solved: System) -> System:
    """The system with the carried states that `extremes_with_jumps` reads."""
    events = tuple(_noting(event, solved.moving_states) for event in solved.events)
    added = {name: ZERO for event in events for name, _ in event.changes if name not in solved.states}
    return dataclasses.replace(solved, events=events).carrying(added)


class _Pieces(NamedTuple):
    """A path's points in order. A smooth piece ends just before an event, and the next starts just after."""

    t: np.ndarray
    x: np.ndarray
    starts: np.ndarray  # of each piece, as a place among the points
    ends: np.ndarray


def _pieces(times: np.ndarray, paths: Mapping[str, np.ndarray], state: str) -> _Pieces:
    rows = np.flatnonzero(np.diff(paths[_INSTANTS])) + 1
    moments = paths[_TIME][rows]
    before = after = paths[_note("before", state)][rows]
    if _note("time", state) in paths:
        after = np.where(
            paths[_note("time", state)][rows] == moments, paths[_note("after", state)][rows], before
        )
    kept = np.ones(len(times), bool)
    for side in (rows - 1, rows):
        kept[side[abs(times[side] - moments) < _TOO_NEAR * (times[1] - times[0])]] = False
    places = np.cumsum(kept)[rows - 1]
    t = np.insert(times[kept], places.repeat(2), moments.repeat(2))
    x = np.insert(paths[state][kept], places.repeat(2), np.column_stack([before, after]).ravel())
    cuts = places + 2 * np.arange(len(rows))
    return _Pieces(t, x, starts=np.append(0, cuts + 1), ends=np.append(cuts, len(t) - 1))


def _rise(t: np.ndarray, x: np.ndarray, k: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How far a quartic through five points of its piece rises above point k, between k's neighbours."""
    stencil = np.clip(k - 2, start, end - 4)[:, None] + np.arange(5)
    span = t[stencil[:, -1:]] - t[stencil[:, :1]]
    offsets = (t[stencil] - t[k, None]) / span
    quartics = np.linalg.solve(offsets[..., None] ** np.arange(5), (x[stencil] - x[k, None])[..., None])
    near = np.linspace(t[np.maximum(k - 1, start)], t[np.minimum(k + 1, end)], 201)
    heights = np.polynomial.polynomial.polyval((near - t[k]) / span.T, quartics[..., 0].T, tensor=False)
    return heights.max(axis=0, initial=0.0)


def _maxima(pieces: _Pieces) -> np.ndarray:
    """Those inside a piece, those at a corner, and the upper side of each jump."""
    t, x, starts, ends = pieces
    every = np.arange(len(x))
    start, end = (bound.repeat(ends - starts + 1) for bound in (starts, ends))
    is_top = ((every == start) | (x > np.roll(x, 1))) & ((every == end) | (x >= np.roll(x, -1)))
    rise = np.zeros(len(x))
    k = np.flatnonzero(is_top & (end - start >= 4) & (t[end] > t[start]))
    rise[k] = _rise(t, x, k, start[k], end[k])
    is_inside = is_top & ((start < every) & (every < end) | (rise > _ROUNDING * abs(x)))
    at_edge = is_top & ~is_inside
    before, after = ends[:-1], starts[1:]
    is_corner = at_edge[before] & at_edge[after] & (before > starts[:-1]) & (after < ends[1:])
    counted = is_corner | (x[before] != x[after])
    return np.append((x + rise)[is_inside], np.maximum(x[before], x[after])[counted])


def extremes_with_jumps(times: np.ndarray, paths: Mapping[str, np.ndarray], state: str, first: int) -> Dots:
    """As `extremes`, from the paths of `noting_events`. Both sides of a jump count."""
    late = {name: path[first:] for name, path in paths.items()}
    pieces = _pieces(times[first:], late, state)
    highs = _maxima(pieces)
    lows = -_maxima(pieces._replace(x=-pieces.x))
    swing = np.ptp(pieces.x)
    if swing <= STILL * abs(paths[state]).max() or not (len(highs) and len(lows)):
        yield "final", paths[state][-1]
        return
    if (np.diff(late[_INSTANTS]) > 1).any() or FEWEST_TIMES * len(highs) > len(times) - first:
        yield "sparse", np.nan
    yield from distinct_extremes(lows, highs, swing)
