"""Phase portraits in two or three states: trajectories and equilibria, and in the plane the nullclines."""

import dataclasses
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep_engine.dynamics.equilibria.api import Equilibrium, equilibria
from sweep_engine.errors import SweepError, SweepWarning, did_you_mean, located
from sweep_engine.evaluation.api import evaluate
from sweep_engine.expressions.tokens import plain_name
from sweep_engine.figures import style
from sweep_engine.figures.sensitivity import short
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.model.model import as_number
from sweep_engine.options import as_plain, as_table, as_tables, as_whole
from sweep_engine.status import HINTS
from sweep_engine.system import features

MOST_STARTS = 200
_MOST_TIMES = 10_001
_MOST_NUMBERS = 20_000_000
_PATH = style.COLOURS[0]
_NULLCLINES = style.COLOURS[1:3]

Starts: TypeAlias = int | pd.DataFrame | Mapping[str, Sequence[float]]


def _state(model: Model, name: str) -> str:
    return model.state_name(plain_name(str(name)).removesuffix("(0)"))


def _shown_states(model: Model, states: Sequence[str] | None) -> list[str]:
    given = states.split(",") if isinstance(states, str) else as_plain(states) or model.states[:2]
    names = [_state(model, name) for name in given]
    if len(names) not in (2, 3) or len(set(names)) < len(names):
        raise SweepError(
            f"a phase portrait needs two or three different states, but found {', '.join(names)}."
        )
    return names


def _given_limits(
    model: Model, names: list[str], limits: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    given = {}
    for key, pair in limits.items():
        with located(f"limits of {key}"):
            if (name := _state(model, key)) not in names:
                raise SweepError(f"this state is not drawn.{did_you_mean(name, names)}")
            if np.shape(pair) != (2,) or not as_number(pair[0]) < as_number(pair[1]):
                raise SweepError(f"give two numbers, the lower one first; found {repr(pair)[:60]}.")
            given[name] = as_number(pair[0]), as_number(pair[1])
    return given


def _duration(points: list[Equilibrium]) -> float:
    """Twelve times the slowest time scale at any equilibrium, within a thousand times the fastest."""
    rates = np.abs([(z, z.real) for point in points for z in point.eigenvalues])
    rates = rates[np.isfinite(rates) & (rates > 1e-9)]
    return float(f"{min(12 / rates.min(), 1000 / rates.max()):.2g}") if rates.size else 100.0


def _box(model: Model, reached: np.ndarray) -> np.ndarray:
    """A low and a high for each row of values."""
    known = np.ma.masked_invalid(reached)
    low = known.min(1).filled(0)
    high = known.max(1).filled(0)
    low = np.where(model.nonnegative & (low > -1e-6 * high), 0, low)
    margin = 0.15 * np.where(high > low, high - low, np.maximum(abs(high), 1) / 0.15)
    return np.column_stack([np.where(model.nonnegative & (low == 0), 0, low - margin), high + margin])


def _tame(paths: pd.DataFrame, names: list[str]) -> np.ndarray:
    """State, sample, time. Of a solve that failed, only the start counts."""
    values = style.drawable([np.stack(paths[name]) for name in names])
    values[:, (paths["status"] != "ok").to_numpy(), 1:] = np.nan
    return values


def _spread_starts(count: int, names: list[str], box: np.ndarray) -> pd.DataFrame:
    """Roberts's additive recurrence, which fills a box evenly for any count."""
    root = {2: 1.324717957244746, 3: 1.2207440846057596}[len(names)]
    shares = (0.5 + np.arange(1, count + 1)[:, None] / root ** np.arange(1, len(names) + 1)) % 1
    points = box[:, 0] + (0.04 + 0.92 * shares) * (box[:, 1] - box[:, 0])
    return pd.DataFrame(points, columns=[f"{name}(0)" for name in names])


def _explore(
    model: Model,
    names: list[str],
    starts: pd.DataFrame | int,
    limits: Mapping[str, tuple[float, float]],
    places: np.ndarray,
    solve: Mapping[str, Any],
) -> tuple[np.ndarray, np.ndarray]:
    """Trajectories by sample, state and time, and a box that holds them and the `places`."""
    count = starts if isinstance(starts, int) else len(starts)
    options = {"save": int(np.clip(_MOST_NUMBERS // (count * len(model.states)), 101, _MOST_TIMES)), **solve}

    def solved(table: pd.DataFrame) -> pd.DataFrame:
        return evaluate(model, table, {"end time": "final(t)"}, **options)

    def fitted(paths: pd.DataFrame) -> np.ndarray:
        box = _box(model, np.hstack([_tame(paths, names).reshape(len(names), -1), places]))
        return np.array([limits.get(name, pair) for name, pair in zip(names, box)])

    paths = solved(pd.DataFrame(index=[0]) if isinstance(starts, int) else starts)
    box = fitted(paths)
    if len(paths) < count:
        paths = pd.concat([paths, solved(_spread_starts(count - 1, names, box))], ignore_index=True)
        box = fitted(paths).clip(box[:, :1] - np.diff(box) / 2, box[:, 1:] + np.diff(box) / 2)
    for status, failed in paths["status"][paths["status"] != "ok"].value_counts().items():
        message = f"{failed} of {count} trajectories end early, with {status}. {HINTS[str(status)]}"
        warnings.warn(message, SweepWarning, stacklevel=3)
    return style.drawable([np.stack(paths[name]) for name in names]).swapaxes(0, 1), box


def _checked_starts(model: Model, starts: Starts) -> pd.DataFrame | int:
    starts = as_whole(as_table(starts))
    with located("starts"):
        if isinstance(starts, pd.DataFrame | Mapping):
            try:
                table = pd.DataFrame(starts)
            except ValueError:
                raise SweepError("give each state a list of values, all of one length.") from None
            if 1 <= len(table) <= MOST_STARTS:
                return table.rename(columns=lambda name: f"{_state(model, name)}(0)")
        elif isinstance(starts, numbers.Integral) and 1 <= int(starts) <= MOST_STARTS:
            return int(starts)
        raise SweepError(f"give a count from 1 to {MOST_STARTS}, or a table of as many initial values.")


def _plane(ax: Axes, model: Model, names: list[str], box: np.ndarray) -> list[Line2D]:
    """Arrows of direction, and the zero contour of each rate."""

    def field(shares: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        mesh = list(np.meshgrid(*(low + shares * (high - low) for low, high in box)))
        order = [names.index(state) for state in model.states]
        with np.errstate(all="ignore"):
            rates = np.asarray(model.rhs(0.0, np.array(mesh)[order].reshape(2, -1)), float)
        return mesh, np.ma.masked_invalid(rates[order].reshape(2, *mesh[0].shape))

    mesh, rates = field(np.linspace(0.04, 0.96, 14))
    arrows = rates / np.ma.hypot(*(rates / np.diff(box)[:, :, None])) / 30
    ax.quiver(*mesh, *arrows, angles="xy", scale_units="xy", scale=1, pivot="mid", color="0.75", width=0.003)
    mesh, rates = field(np.linspace(1e-6, 1, 240))  # off the axes, where a rate is often zero throughout
    rim, edges = field(np.linspace(0, 1, 30))
    key = []
    for name, rate, edge, colour, dashes in zip(names, rates, edges, _NULLCLINES, ("dashed", "dashdot")):
        look: dict[str, Any] = {"color": colour, "lw": 1, "ls": dashes, "zorder": 3}
        crosses = rate.count() and rate.min() < 0 < rate.max()
        if crosses:
            ax.contour(*mesh, rate, [0], colors=colour, linewidths=1, linestyles=dashes, zorder=3)
        sides = [side for side in (np.s_[0], np.s_[:, 0]) if (edge[side].filled(1) == 0).all()]
        for side in sides:
            ax.plot(*(x[side] for x in rim), clip_on=False, in_layout=False, gapcolor="white", **look)
        if crosses or sides:
            key.append(Line2D([], [], label=f"{short(name)} nullcline", **look))
    return key


def _trajectory(ax: Axes, path: np.ndarray, box: np.ndarray) -> None:
    """A dot marks the start, and in two dimensions an arrowhead gives the direction."""
    inside = np.logical_and.reduce((path >= box[:, :1]) & (path <= box[:, 1:]))
    if len(path) == 3:  # such axes do not clip
        path = np.where(inside, path, np.nan)
    ax.plot(*path, color=_PATH, linewidth=0.7, marker=".", markevery=[0], markersize=3, in_layout=False)
    lengths = np.linalg.norm(np.diff(path) / np.diff(box), axis=0)
    travelled = np.cumsum(np.where(inside[1:] & inside[:-1], lengths, 0))
    if len(path) == 2 and travelled[-1] > 0.05:
        k = int(np.searchsorted(travelled, min(0.25, travelled[-1] / 2)))
        head = {"arrowstyle": "-|>", "color": _PATH, "lw": 0, "mutation_scale": 9, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(path[:, k + 1]), tuple(path[:, k]), arrowprops=head)


def _mark_equilibria(ax: Axes, points: list[Equilibrium], names: list[str], box: np.ndarray) -> list[Line2D]:
    key = []
    for stable, words, fill in ((False, "unstable", "white"), (True, "stable", "black")):
        places = np.array([[x.state[name] for name in names] for x in points if x.stable == stable])
        places = places.reshape(-1, len(names))
        if len(places := places[((places >= box[:, 0]) & (places <= box[:, 1])).all(1)]):
            look: dict[str, Any] = {"color": "black", "mfc": fill, "ms": 4.5, "mew": 0.8, "zorder": 5}
            key += ax.plot(
                *places.T, "o", label=f"{words} equilibrium", clip_on=False, in_layout=False, **look
            )
    return key[::-1]


def _frame(ax: Axes, names: list[str], box: np.ndarray) -> None:
    for letter, name, limits in zip("xyz", names, box):
        ax.set(**{f"{letter}label": short(name), f"{letter}lim": tuple(limits)})
    if len(names) == 3:
        space: Any = ax
        space.set_box_aspect(None, zoom=0.88)
        space.tick_params(pad=-2)
        for axis in (space.xaxis, space.yaxis, space.zaxis):
            axis.labelpad = -3
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        low, high = box[1]  # a tick at the near corner would run into the last one of x
        ax.set_yticks([y for y in ax.get_yticks() if low + 0.08 * (high - low) < y <= high])


def _note_on_events(model: Model) -> str:
    note = "the trajectories include the events, and a jump is drawn as a straight line."
    between = (
        " Equilibria, nullclines and directions are those of the model between its events, with each "
        "parameter at its starting value."
    )
    return note + between * model.autonomous


def phase_portrait(
    model: ModelSource,
    states: Sequence[str] | None = None,
    *,
    t_end: float | None = None,
    starts: Starts = 12,
    limits: Mapping[str, tuple[float, float]] | None = None,
    ax: Axes | None = None,
    **solve: Any,
) -> Axes:
    """Trajectories and isolated equilibria in two or three `states`, by default the first two.

    `starts` is a count, for the model's own start and others spread over the picture, or a table with a
    column for each state that is to differ. A model of two states also gets nullclines and directions.
    `t_end` defaults to the time scale of the equilibria; `solve` takes the other keys of `[solve]`.
    Events act on the trajectories only, and a warning says so.
    """
    model = load_model(model)
    features.PHASE.require(model.system)
    names = _shown_states(model, states)
    chosen = _checked_starts(model, starts)
    fixed = _given_limits(model, names, as_tables(limits) or {})
    if ax is not None and hasattr(ax, "zaxis") != (len(names) == 3):
        raise SweepError('three states need axes with projection="3d", and two states need plain ones.')
    if model.events:
        warnings.warn(_note_on_events(model), SweepWarning, stacklevel=2)
    found = (
        equilibria(dataclasses.replace(model, events=()) if model.events else model)
        if model.autonomous
        else []
    )
    points = [point for point in found if not point.dimension]
    with located("t_end"):
        if not (t_end := _duration(found) if t_end is None else as_number(t_end)) > 0:
            raise SweepError(f"found {t_end:g}; give a time above 0.")

    places = np.array([[point.state[name] for point in points] for name in names])
    paths, box = _explore(model, names, chosen, fixed, places, {**solve, "t_end": t_end})

    ax = style.axes(ax, height=3.2, projection="3d" if len(names) == 3 else None)
    key = _plane(ax, model, names, box) if len(model.states) == 2 and model.autonomous else []
    for path in paths:
        _trajectory(ax, path, box)
    _frame(ax, names, box)
    if key := key + _mark_equilibria(ax, points, names, box):
        style.legend_above(ax, handles=key, ncols=2)
    return ax
