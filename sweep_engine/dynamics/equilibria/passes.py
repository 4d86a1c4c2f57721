"""The passes of a search: a quick one, the flow, and a thorough one, each where the last fell short."""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends import available_cores
from sweep_engine.dynamics.equilibria.completeness import along_the_flow, lacking
from sweep_engine.dynamics.equilibria.faces import Faces
from sweep_engine.dynamics.equilibria.roots import Roots, distinct, joined
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.stability import spectrum, with_slow_modes
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE

_THOROUGH_TOGETHER = 32  # samples, which bounds the memory


def _eigenvalues(search: Search, roots: Roots, J: np.ndarray) -> np.ndarray:
    laws = len(search.laws)
    eigenvalues = spectrum(J, threads=search.batch.backend.threads or available_cores())
    eigenvalues = eigenvalues if laws else with_slow_modes(J, eigenvalues)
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

    def on_face(self, mask: np.ndarray) -> "Linearised":
        rows = np.flatnonzero(((self.roots.x != 0) == mask[:, None]).all(0))
        return Linearised(self.roots.where(rows), self.J[rows], self.eigenvalues[rows])


def _linearised(search: Search, roots: Roots) -> Linearised:
    n = len(roots.x)
    if not len(roots.sample):
        return Linearised(roots, np.zeros((0, n, n)), np.zeros((0, n), complex))
    J = search.jacobians(roots.sample, roots.x)
    return Linearised(roots, J, _eigenvalues(search, roots, J))


def _new_among(more: Roots, known: Roots) -> Roots:
    both = joined([known, more])
    first_copies = distinct(both, both.sample)
    return both.where(first_copies[first_copies >= len(known.sample)])


def _with_more(search: Search, known: Linearised, more: Roots) -> Linearised:
    """With those of the further roots that are new, and all that they lead to."""
    more = _new_among(more, known.roots)
    if not len(more.sample):
        return known
    group = np.unique(np.vstack([more.sample, more.x != 0]), axis=1, return_inverse=True)[1].ravel()
    added = _linearised(search, _new_among(search.with_neighbours(more, group), known.roots))
    arrays = (np.concatenate(pair) for pair in zip(known[1:], added[1:]))
    return Linearised(joined([known.roots, added.roots]), *arrays)


def checked_roots(
    search: Search, candidates: Faces, within: np.ndarray | None
) -> tuple[Linearised, np.ndarray]:
    """The roots, and the samples whose list is still known to lack one.

    The list is checked if the candidates are all the faces that have only the states `within`.
    """
    found = _linearised(search, search.roots(candidates))
    if within is None:
        return found, np.zeros(search.batch.count, bool)
    lacks = lacking(search, *found, within)
    if not len(samples := np.flatnonzero(lacks.balance | lacks.attractor)):
        return found, lacks.balance
    more, escapes = along_the_flow(search, found.roots, samples, within)
    found = _with_more(search, found, more)
    failing = lacking(search, *found, within).balance & ~escapes
    if failing.any() and not search.thorough:
        samples = np.flatnonzero(failing)
        for rows in np.array_split(samples, -(-len(samples) // _THOROUGH_TOGETHER)):
            again = Search(search.system, search.batch.take(rows), thorough=True)
            more = again.roots(candidates)
            found = _with_more(search, found, more._replace(sample=rows[more.sample]))
        failing &= lacking(search, *found, within).balance
    return found, failing
