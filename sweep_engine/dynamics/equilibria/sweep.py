"""The equilibria of many samples, each with its eigenvalues, critical order and stability."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Rows
from sweep_engine.dynamics.equilibria import large
from sweep_engine.dynamics.equilibria.curves import lie_on_one_curve
from sweep_engine.dynamics.equilibria.faces import Faces, faces
from sweep_engine.dynamics.equilibria.laws import conservation_laws, without_counters
from sweep_engine.dynamics.equilibria.passes import Linearised, checked_roots
from sweep_engine.dynamics.equilibria.roots import Roots
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.stability import judge
from sweep_engine.dynamics.equilibria.starts import starts_per_face
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, systems, tabulate
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.errors import SweepWarning
from sweep_engine.model import Model

_BLOCK = 600_000  # numbers in the starts of one search, which bounds its memory
_MOST_BELOW = 32  # faces that are searched for the sake of one


class Steady(NamedTuple):
    """Equilibria of all samples in one list, ordered by sample. They are the last axis of each array."""

    sample: np.ndarray
    state: np.ndarray  # (states, equilibria), over all the model's states
    eigenvalues: np.ndarray  # (states, equilibria), by rising modulus
    neutral: np.ndarray  # how many of the first eigenvalues are zeros that do not count
    dimension: np.ndarray  # of the continuum through it, with conserved totals held; 0 if it is isolated
    free: np.ndarray  # (states, equilibria): which states vary along that continuum
    alone: np.ndarray  # whether it is isolated among the equilibria with the same non-zero states
    alpha_star: np.ndarray
    stable: np.ndarray
    complete: np.ndarray  # whether every candidate face was searched

    def where(self, rows: Rows | int) -> Steady:
        return Steady(*(field[..., rows] for field in self))


class Survey(NamedTuple):
    found: Steady
    unresolved: np.ndarray  # for each sample: its list is known to be incomplete, or a law fails for it
    partial: bool  # the model is too large for the full search


def joined(parts: Sequence[Steady], n: int) -> Steady:
    none = Steady(
        sample=np.zeros(0, int),
        state=np.zeros((n, 0)),
        eigenvalues=np.zeros((n, 0), complex),
        neutral=np.zeros(0, int),
        dimension=np.zeros(0, int),
        free=np.zeros((n, 0), bool),
        alone=np.zeros(0, bool),
        alpha_star=np.zeros(0),
        stable=np.zeros(0, bool),
        complete=np.zeros(0, bool),
    )
    found = Steady(*(np.concatenate(fields, -1) for fields in zip(none, *parts)))
    return found.where(np.argsort(found.sample, kind="stable"))


def first_of_each(sample: np.ndarray, *merits: np.ndarray) -> np.ndarray:
    """For each sample, the index of the entry with the highest merits; the first merit counts most."""
    order = np.lexsort([*(-merit for merit in reversed(merits)), sample])
    return order[np.diff(sample[order], prepend=-1) != 0]


def _continua(search: Search, roots: Roots, J: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For singular roots: the dimension of the continuum through each, and the states that vary along it.

    A root is pushed along the null space. On a continuum Newton's method then stops at another singular root.
    """
    x = roots.x
    n = len(roots.x)
    size = np.where(x.any(0), abs(x).max(0), 1.0)
    unit = np.maximum(abs(x), TOLERANCE.least_unit * size)
    rows = np.concatenate([J, np.moveaxis(search.weights_of(roots.sample), -1, 0)], 1) * unit.T[:, None]
    _, singular, right = np.linalg.svd(rows / np.maximum(abs(rows).max(2, keepdims=True), TOLERANCE.tiny))
    null = right * (singular < TOLERANCE.null_direction)[:, :, None]
    share = np.linalg.norm(null, axis=1).T
    free = share > TOLERANCE.free_state
    push = np.where(unit > abs(x), TOLERANCE.push_absent, TOLERANCE.push_present)
    wish = push * np.linspace(1, 2, n)[:, None]
    start = x + unit * np.einsum("rki,rkj,jr->ir", null, null, wish) * free
    start = abs(start) if search.system.outline.nonnegative else start
    out = search.newton(roots.sample, start)
    away = (abs(out["x"] - x) > TOLERANCE.moved * abs(x)).any(0)
    dimension = np.where((out["found"] > 0) & away, out["nullity"], 0).astype(int)
    dimension = np.where(dimension > 0, np.maximum(dimension, roots.nullity), 0).astype(int)
    return dimension, free & (dimension > 0)


def _one_for_each_continuum(found: Steady, initial: np.ndarray) -> Steady:
    """Keeps, of each continuum's stable part and of its unstable part, the simplest point near the start."""
    rows = np.flatnonzero(found.dimension > 0)
    if not len(rows):
        return found
    members = found.where(rows)
    marks = np.vstack([members.sample, members.stable, members.free, members.free | (members.state != 0)])
    family = np.unique(marks, axis=1, return_inverse=True)[1].ravel()
    kept = found.dimension == 0
    distance = abs(members.state - initial[:, members.sample]).sum(0)
    kept[rows[first_of_each(family, (members.state == 0).sum(0), -distance)]] = True
    return found.where(kept)


def _assess(search: Search, linearised: Linearised, complete: bool) -> Steady:
    system = search.system
    roots, J, eigenvalues = linearised
    count = len(roots.sample)
    laws = len(search.laws)
    n = len(system.states)
    batch = search.batch.take(roots.sample)
    dimension = np.zeros(count, int)
    free = np.zeros((len(system.outline.states), count), bool)
    singular = ((eigenvalues == 0).sum(1) > laws) | (roots.nullity > 0) & np.isfinite(eigenvalues[:, 0])
    if len(rows := np.flatnonzero(singular)):
        dimension[rows], free[np.ix_(np.array(system.places), rows)] = _continua(
            search, roots.where(rows), J[rows]
        )
        eigenvalues[np.arange(n) < (laws + dimension)[:, None]] = 0
    orders = None if system.orders is None else tabulate(system.orders, batch).T
    verdict = judge(J, eigenvalues, orders, laws + dimension)
    found = Steady(
        sample=roots.sample,
        state=system.whole(roots.x, batch.values),
        eigenvalues=np.vstack([np.zeros((len(system.held), count)), eigenvalues.T]),
        neutral=len(system.held) + laws + dimension,
        dimension=dimension,
        free=free,
        alone=(dimension == 0) | (roots.nullity == 0),
        alpha_star=verdict.alpha_star,
        stable=verdict.stable,
        complete=np.full(count, complete),
    )
    return _one_for_each_continuum(found, system.whole(search.initial, search.batch.values))


def _faces_for(
    system: AutonomousSystem, batch: Batch, mask: np.ndarray | None
) -> Iterator[tuple[Faces, Rows, bool]]:
    """The faces to search for these rows, and whether their roots can be checked.

    `mask` is the one face that is sought. Unless its roots lie on one curve, those below it are added.
    """
    if mask is None:
        yield from ((every, rows, every.complete) for every, rows in faces(system, batch))
    elif large.is_large(system) or lie_on_one_curve(system, tuple(mask.tolist())):
        yield Faces(mask[None], True), slice(0, batch.count), False
    else:
        for every, rows in faces(system, batch):
            below = every.masks[(every.masks <= mask).all(1)]
            checkable = every.complete and bool((below == mask).all(1).any()) and len(below) <= _MOST_BELOW
            yield Faces(below if checkable else mask[None], True), rows, checkable


def survey_system(
    system: AutonomousSystem,
    batch: Batch,
    *,
    support: Collection[str] | None = None,
    thorough: bool = False,
    fullest: int | None = None,
) -> Survey:
    """The equilibria of a system with at least one moving state. See `survey`.

    With `fullest`, only that many faces are searched: those with the most non-zero states.
    """
    n = len(system.states)
    index = np.arange(batch.count)
    parts = []
    is_large = large.is_large(system)
    searcher = large.LargeSearch if is_large else Search
    unresolved = np.zeros(batch.count, bool)
    mask = np.array([support is None or state in support for state in system.states])
    for candidates, rows, checkable in _faces_for(system, batch, None if support is None else mask):
        if fullest and len(candidates.masks) > fullest:
            ranking = np.argsort(-candidates.masks.sum(1), kind="stable")
            candidates = Faces(candidates.masks[ranking[:fullest]], False)
        if is_large:
            candidates = large.few_faces(candidates)
        if not (number := len(candidates.masks)):
            continue
        starts = starts_per_face(system, number, thorough)
        checked = checkable and candidates.complete and not is_large
        members = index[rows]
        block = max(1, _BLOCK // (n * number * (n if is_large else starts)))
        for first in range(0, len(members), block):
            samples = members[first : first + block]
            search = searcher(system, batch.take(samples), thorough=thorough)
            linearised, lacks_one = checked_roots(search, candidates, mask if checked else None)
            linearised = linearised if support is None else linearised.on_face(mask)
            unresolved[samples] = lacks_one | ~search.laws.hold(search.weights, search.batch)
            if len(linearised.roots.sample):
                found = _assess(search, linearised, candidates.complete)
                parts.append(found._replace(sample=samples[found.sample]))
    return Survey(found=joined(parts, len(system.outline.states)), unresolved=unresolved, partial=is_large)


def solve_system(system: AutonomousSystem, batch: Batch, **how: Any) -> Steady:
    return survey_system(system, batch, **how).found


def _warn_of_unkept_totals(system: AutonomousSystem, batch: Batch) -> None:
    """Rates that sum to 0 keep the total only if they are derivatives of one order."""
    if len(set(system.orders or ())) < 2:
        return
    orders = tabulate(system.orders or (), batch)
    for inside in abs(conservation_laws(system).weights(batch)).sum(2) > 0:
        if np.ptp(orders[inside], axis=0).any():
            warnings.warn(
                f"the rates of {', '.join(np.array(system.states)[inside])} balance, but their orders "
                "differ, so solutions do not keep their total. The equilibria given are those with the "
                "initial total, and a simulation may settle at another.",
                SweepWarning,
                stacklevel=2,
            )


def survey(
    model: Model, batch: Batch, *, support: Collection[str] | None = None, thorough: bool = False
) -> Survey:
    """Every equilibrium found for each sample; with `support`, those with just these states non-zero.

    Conserved totals keep their initial values. A pure counter takes no part: it shows its initial value,
    or NaN where it goes on counting. `thorough` tries many more starts.
    """
    parts = []
    index = np.arange(batch.count)
    unresolved = np.zeros(batch.count, bool)
    partial = False
    for whole, rows in systems(model, batch):
        system = without_counters(whole)
        own = batch.take(rows)
        _warn_of_unkept_totals(system, own)
        result = survey_system(system, own, support=support, thorough=thorough)
        found = result.found
        unresolved[rows] = result.unresolved
        partial |= result.partial
        if system.held and len(found.sample):
            there = own.take(found.sample).values
            rates = whole.rhs(found.state, there)
            noise = 0 if whole.opaque else TOLERANCE.counting * whole.at(whole.magnitudes, found.state, there)
            counting = np.isin(model.states, list(system.held))[:, None] & (abs(rates) > noise)
            found.state[counting] = np.nan
        parts.append(found._replace(sample=index[rows][found.sample]))
    return Survey(found=joined(parts, len(model.states)), unresolved=unresolved, partial=partial)
