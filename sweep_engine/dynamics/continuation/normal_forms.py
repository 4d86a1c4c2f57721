"""Coefficients of the normal forms at a Hopf point and at a branch point where absent states invade."""

import numpy as np

from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE


def _null_vectors(field: Field, u: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Right and left null vectors of a shifted Jacobian at u, with |right| = 1 and <left, right> = 1."""
    units = field.weights(u)[: field.size]
    rows = np.maximum(field.equation_sizes(u), abs(matrix * units).max(axis=1))
    left, _, right = np.linalg.svd(matrix * units / rows[:, None])
    q = right[-1].conj() * units
    p = left[:, -1] / rows
    q = q / np.linalg.norm(q)
    return q, p / np.vdot(q, p)


def hopf_vector(field: Field, u: np.ndarray, frequency: float) -> np.ndarray:
    """q with A q = i w q."""
    return _null_vectors(field, u, field.jacobian(u) - 1j * frequency * np.eye(field.size))[0]


def first_lyapunov(field: Field, u: np.ndarray, frequency: float) -> float:
    """l1 = Re <p, C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2iw - A)^-1 B(q, q))> / 2.

    Here A q = i w q, |q| = 1 and <p, q> = 1. As in MatCont, l1 is not divided by w. It is negative where
    the Hopf point is supercritical, and exactly 0 where the three terms cancel to rounding error.
    """
    A = field.jacobian(u)
    identity = np.eye(field.size)
    with np.errstate(all="ignore"):
        q, p = _null_vectors(field, u, A - 1j * frequency * identity)
        try:
            steady = np.linalg.solve(A, field.derivative(u, q, q.conj()))
            doubled = np.linalg.solve(2j * frequency * identity - A, field.derivative(u, q, q))
        except np.linalg.LinAlgError:
            return np.nan
        cubic = field.derivative(u, q, q, q.conj())
        parts = (cubic, -2 * field.derivative(u, q, steady), field.derivative(u, q.conj(), doubled))
        terms = np.array([np.vdot(p, part) for part in parts]) / 2
    l1 = float(terms.sum().real)
    return 0.0 if abs(l1) < TOLERANCE.cancelled * abs(terms).sum() else l1


def invasion(field: Field, u: np.ndarray) -> tuple[float, float, np.ndarray] | None:
    """Castillo-Chavez and Song's a = v.B(w, w) and b = v.(dA/dp) w, and which absent states invade.

    Here A w = 0, v A = 0, |w| = 1, v.w = 1, and w points into the feasible region. dA/dp is taken along
    the branch on which the invaders are absent, so b is the speed of the critical eigenvalue even where
    that branch moves with p. The bifurcation is backward if a > 0. None if nothing invades here.
    """
    n = field.size
    _, derivatives = field.linearise(u)
    if not np.isfinite(derivatives).all():
        return None
    with np.errstate(all="ignore"):
        w, v = _null_vectors(field, u, derivatives[:, :n])
    relative = w / field.scale
    absent = u[:n] == 0
    invaders = absent & (abs(relative) > TOLERANCE.null_component * abs(relative).max())
    if not invaders.any() or len(set(np.sign(w[invaders]))) > 1 or not np.isfinite(v).all():
        return None
    w, v = (x * np.sign(w[invaders][0]) for x in (w, v))
    along = np.zeros(len(u))
    present = np.flatnonzero(~absent)
    along[-1] = 1
    try:
        along[present] = -np.linalg.solve(derivatives[np.ix_(present, present)], derivatives[present, -1])
    except np.linalg.LinAlgError:
        return None
    terms = v * field.derivative(u, w, w)
    a = 0.0 if abs(terms.sum()) < TOLERANCE.cancelled_invasion * abs(terms).sum() else float(terms.sum())
    return a, float(v @ field.derivative(u, w, along)), invaders
