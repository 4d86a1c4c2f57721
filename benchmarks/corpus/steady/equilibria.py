"""Lists the equilibria of all faces with their eigenvalues, and chooses among them as the manual says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from benchmarks.corpus.steady.face import linearise
from benchmarks.corpus.steady.problem import SteadyProblem
from benchmarks.corpus.steady.roots import find_roots

# A real part is lost in rounding below these shares of its own eigenvalue, and of the largest.
_OF_ITS_OWN = 1e-8
_OF_THE_LARGEST = 1e-13
_TIE = 1e-8


@dataclass(frozen=True, kw_only=True)
class Equilibrium:
    state: dict[str, float]
    eigenvalues: np.ndarray

    @property
    def present(self) -> set[str]:
        return {name for name, value in self.state.items() if value > 0}

    @property
    def stable(self) -> bool:
        return bool((self.eigenvalues.real < 0).all())

    @property
    def alpha_star(self) -> float:
        return float(2 / np.pi * abs(np.angle(self.eigenvalues)).min())

    @property
    def at_bifurcation(self) -> bool:
        sizes = abs(self.eigenvalues)
        return bool((abs(self.eigenvalues.real) <= _OF_ITS_OWN * sizes + _OF_THE_LARGEST * sizes.max()).any())


def find_equilibria(
    problem: SteadyProblem,
    values: Mapping[str, float],
    effort: int = 1,
    seed: int = 0,
    hints: Sequence[Mapping[str, float]] = (),
) -> list[Equilibrium]:
    """`effort` multiplies the number of starts. `hints` are states from which Newton's method starts too."""
    generator = np.random.default_rng(seed)
    found: list[Equilibrium] = []
    for face in problem.faces(values):
        names = [problem.states[index] for index in face.present]
        states = [np.array([hint[name] for name in names]) for hint in hints]
        inside = [state for state in states if (state > 0).all()]
        inside += _between_edges(found, names, 2 * effort, generator)
        # A face on the boundary is a smaller and plainer model than the whole.
        starts = effort * (2 * len(names) if len(names) == len(problem.states) else 6)
        for root in find_roots(face, 1.0, starts, generator, inside):
            state = dict.fromkeys(problem.states, 0.0) | dict(zip(names, np.exp(root[:-1]).tolist()))
            jacobian = linearise(face, root)[1][:, :-1]
            found.append(Equilibrium(state=state, eigenvalues=np.linalg.eigvals(jacobian)))
    return found


def _between_edges(
    found: Sequence[Equilibrium], names: Sequence[str], repeats: int, generator: np.random.Generator
) -> list[np.ndarray]:
    """Starts between the equilibria on a face's edges, where the saddles that part their basins lie."""
    edges = [np.array([point.state[name] for name in names]) for point in found if point.present < set(names)]
    starts = []
    for first, second in list(product(edges, edges)) * repeats:
        share = generator.random() ** 3
        state = (1 - share) * first + share * second
        starts.append(np.where(state > 0, state, 10 ** generator.uniform(0, 5)))
    return starts


def best_of(equilibria: Sequence[Equilibrium]) -> list[Equilibrium]:
    """Those with the largest alpha*, and then the largest sum of states. Only a tie leaves several."""
    order = max(point.alpha_star for point in equilibria)
    best = [point for point in equilibria if point.alpha_star >= order - _TIE]
    total = max(sum(point.state.values()) for point in best)
    return [point for point in best if sum(point.state.values()) >= total * (1 - _TIE)]
