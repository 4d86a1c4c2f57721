"""The passes of a search: a quick one, the flow, and a thorough one, each where the last fell short."""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends import available_cores
from sweep_engine.dynamics.equilibria.completeness import along_the_flow, lacking
from sweep_engine.dynamics.equilibria.faces import Faces
from sweep_engine.dynamics.equilibria.large import LargeSearch
from sweep_engine.dynamics.equilibria.roots import Roots, distinct, joined
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.stability import spectrum
from sweep_engine.dynamics.equilibria.starts import starts_per_face
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE

_THOROUGH_TOGETHER = 32  # samples, which bounds the memory


def _eigenvalues(search: Search, roots: Roots, J: np.ndarray) -> np.ndarray:
    laws = len(search.laws)
    eigenvalues = spectrum(J, threads=search.batch.backend.threads or available_cores())
    eigenvalues[:, :laws] *= 0
    # A multiple root is known to few digits. Its zero eigenvalue is the one that changes within that error.
    rows = np.flatnonzero((roots.pivot < TOLERANCE.multiple_root_pivot) & (roots.nullity == 0))
    if len(rows) and laws < J.shape[1]:
        near = roots.where(rows)
        moved = spectrum(search.jacobians(near.sample, near.x * (1 + near.error * near.weakest)))[:, laws]
        least = eigenvalues[rows, laws]
        eigenvalues[rows, laws] = np.where(abs(abs(moved) - abs(least)) > 0.5 * abs(least), 0, least)
    return eigenvalues


class Linearised(NamedTuple):
    roots: Roots
    J: np.ndarray  # (roots, states, states)
    eigenvalues: np.ndarray  # (roots, states)


def _linearised(search: Search, roots: Roots) -> Linearised:
    n = len(roots.x)
    if not len(roots.sample):
        return Linearised(roots, np.zeros((0, n, n)), np.zeros((0, n), complex))
    J = search.jacobians(roots.sample, roots.x)
    return Linearised(roots, J, _eigenvalues(search, roots, J))


def _with_more(search: Search, known: Linearised, more: Roots, mask: np.ndarray | None) -> Linearised:
    """With those of the further roots that are new, and all that they lead to."""
    if len(more.sample):
        group = np.unique(np.vstack([more.sample, more.x != 0]), axis=1, return_inverse=True)[1].ravel()
        more = _on_face(search.with_neighbours(more, group), mask)
    both = joined([known.roots, more])
    new = distinct(both, both.sample)
    added = _linearised(search, both.where(new[new >= len(known.roots.sample)]))
    arrays = (np.concatenate(pair) for pair in zip(known[1:], added[1:]))
    return Linearised(joined([known.roots, added.roots]), *arrays)


def _on_face(roots: Roots, mask: np.ndarray | None) -> Roots:
    return roots if mask is None else roots.where(((roots.x != 0) == mask[:, None]).all(0))


def checked_roots(
    search: Search, candidates: Faces, mask: np.ndarray | None
) -> tuple[Linearised, np.ndarray]:
    """The roots, and the samples whose list is still known to lack one. `mask` is the one face sought."""
    system = search.system
    n = len(system.states)
    found = _linearised(search, _on_face(search.roots(candidates, _starts(search, candidates)), mask))
    if isinstance(search, LargeSearch) or not candidates.complete:
        return found, np.zeros(search.batch.count, bool)
    lacks = lacking(search, *found, one_face=mask is not None)
    if not len(samples := np.flatnonzero(lacks.index | lacks.attractor)):
        return found, lacks.index
    more, escapes = along_the_flow(search, found.roots, samples, np.ones(n, bool) if mask is None else mask)
    found = _with_more(search, found, more, mask)
    failing = lacking(search, *found, one_face=mask is not None).index & ~escapes
    if failing.any() and not search.thorough:
        samples = np.flatnonzero(failing)
        for rows in np.array_split(samples, -(-len(samples) // _THOROUGH_TOGETHER)):
            again = Search(system, search.batch.take(rows), thorough=True)
            more = again.roots(candidates, _starts(again, candidates))
            found = _with_more(search, found, more._replace(sample=rows[more.sample]), mask)
        failing &= lacking(search, *found, one_face=False).index
    return found, failing


def _starts(search: Search, candidates: Faces) -> int:
    return starts_per_face(search.system, len(candidates.masks), search.thorough)
