"""R0 from F and V, and the conditions of van den Driessche and Watmough (Math. Biosci. 180, 2002)."""

from enum import IntEnum
from typing import Any

import numpy as np

from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.perron import m_matrix_inverse, product, spectral_radius


class Fault(IntEnum):
    NONE = 0
    NO_DISEASE_FREE = 1
    NOT_INVARIANT = 2
    NON_FINITE = 3
    NEGATIVE_F = 4
    POSITIVE_V = 5
    V_UNSTABLE = 6
    UNDECIDED = 7  # the direct solution of an affine disease-free system proves nothing; search instead
    UNRESOLVED = 8  # and that search failed its checks


def first_fault(tests: list[tuple[Array, Fault]], otherwise: Array, xp: Any) -> Array:
    for failed, fault in reversed(tests):
        otherwise = xp.where(failed, float(fault), otherwise)
    return otherwise


def radius(F: Array, V: Array, entered: list[int], xp: Any = np) -> tuple[Array, Array]:
    """The spectral radius of F V^-1, and a Fault. Only the rows `entered` of F can be non-zero.

    F and V are (infected, infected) in a kernel, and (infected, infected, samples) on the host.
    """
    n = len(F)
    noise = TOLERANCE.sign_noise * (abs(F) + abs(V)).max(0)
    off_diagonal = ~np.eye(n, dtype=bool).reshape(n, n, *[1] * (F.ndim - 2))
    inverse, decays = m_matrix_inverse(V, xp)
    K = product(F[np.array(entered)], inverse[:, np.array(entered)], xp)
    r0 = spectral_radius(xp.maximum(K, 0.0), xp)
    tests = [
        (~(noise.sum(0) < np.inf), Fault.NON_FINITE),
        ((-noise[None] > F).any((0, 1)), Fault.NEGATIVE_F),
        ((off_diagonal & (noise[None] < V)).any((0, 1)), Fault.POSITIVE_V),
        (~decays, Fault.V_UNSTABLE),
        (~(r0 < np.inf), Fault.NON_FINITE),
    ]
    return r0, first_fault(tests, 0.0, xp)
