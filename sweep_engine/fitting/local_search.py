"""Many local searches side by side: Levenberg and Marquardt's method, within the unit cube.

The curvature is Fisher's information. That differs from the Hessian if the model fits badly, so near an
optimum it is corrected from the gradients by the BFGS formula (Fletcher and Xu, 1987). Each search has a
trust region, whose radius limits its step.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.fitting.objective import Objective, Slopes

NEGLIGIBLE_GAIN = 1e-3  # of log-likelihood: a point that can gain no more than this is a maximum
_TOLERANCE = 1e-10
_NEAR = 0.1  # a step that gains less ends near an optimum
_IN_THE_NOISE = 1e-6  # a gain so small may be hidden by the solver's error
_MOST_STEPS = 300
_FIRST_RADIUS = 0.1  # of the ranges
_LEAST_RADIUS = 1e-11
_FLAT = 1e-11  # of the curvature along each input: less than this across them is rounding
_LEAST_CURVATURE = 1e-6  # over a whole range, so that a direction without any has a finite step
_DAMPINGS = 6  # Newton steps for the damping that gives a step its length


class Optima(NamedTuple):
    u: np.ndarray
    at: Slopes
    left: np.ndarray  # the log-likelihood that each could still gain, by its quadratic model

    @property
    def value(self) -> np.ndarray:
        return self.at.value

    def take(self, rows: np.ndarray) -> "Optima":
        return Optima(u=self.u[rows], at=self.at.take(rows), left=self.left[rows])

    @staticmethod
    def joined(*parts: "Optima") -> "Optima":
        at = Slopes(*map(np.concatenate, zip(*(x.at for x in parts))))
        return Optima(
            u=np.concatenate([x.u for x in parts]), at=at, left=np.concatenate([x.left for x in parts])
        )


def newton_step(
    gradient: np.ndarray, curvature: np.ndarray, free: np.ndarray, damping: np.ndarray | float = 0.0
) -> np.ndarray:
    """Solves (curvature + damping) step = gradient, in the inputs that are `free`."""
    diagonal = np.einsum("pii->pi", curvature)
    added = _FLAT * diagonal + _LEAST_CURVATURE + np.reshape(damping, (-1, 1))
    scale = free / np.sqrt(diagonal + added)
    matrix = curvature * scale[:, :, None] * scale[:, None, :]
    np.einsum("pii->pi", matrix)[:] = 1.0
    return scale * np.linalg.solve(matrix, (scale * gradient)[..., None])[..., 0]


def _movable(u: np.ndarray, push: np.ndarray) -> np.ndarray:
    return ~((u <= 0) & (push < 0) | (u >= 1) & (push > 0))


def _step(
    u: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, free: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """The best step within the trust region, give or take a fifth of its radius, and within the cube."""
    free = free & _movable(u, gradient)
    free &= _movable(u, newton_step(gradient, curvature, free))
    damping = np.zeros(len(u))
    for _ in range(_DAMPINGS):
        step = newton_step(gradient, curvature, free, damping)
        length = np.linalg.norm(step, axis=1)
        if (length <= 1.2 * radius).all():
            break
        shrinking = (step * newton_step(step, curvature, free, damping)).sum(axis=1)
        damping += np.where(
            length > radius, (length / radius - 1) * length**2 / (shrinking + (shrinking == 0)), 0.0
        )
    step *= np.minimum(1.0, 1.2 * radius / (length + (length == 0)))[:, None]
    # Where the step would leave the cube, those inputs stop at their bound and the others make up for it.
    to_bound = np.clip(u + step, 0, 1) - u
    stopped = (u + step < 0) | (u + step > 1)
    if (rows := stopped.any(axis=1)).any():
        fixed = np.where(stopped, to_bound, 0.0)
        rest = gradient - (curvature @ fixed[..., None])[..., 0]
        step[rows] = (fixed + newton_step(rest, curvature, free & ~stopped, damping))[rows]
    return np.clip(u + step, 0, 1) - u


def _predicted_gain(gradient: np.ndarray, curvature: np.ndarray, step: np.ndarray) -> np.ndarray:
    return ((gradient - 0.5 * (curvature @ step[..., None])[..., 0]) * step).sum(axis=1)


def gain_left(u: np.ndarray, at: Slopes, free: np.ndarray, curvature: np.ndarray | None = None) -> np.ndarray:
    curvature = at.information if curvature is None else curvature
    return 0.5 * (at.gradient * newton_step(at.gradient, curvature, free & _movable(u, at.gradient))).sum(
        axis=1
    )


def _bfgs_update(
    curvature: np.ndarray, step: np.ndarray, fall: np.ndarray, otherwise: np.ndarray
) -> np.ndarray:
    """The BFGS update, after which curvature @ step = fall, the decrease of the gradient over the step."""
    expected = (curvature @ step[..., None])[..., 0]
    bend = (step * fall).sum(axis=1)[:, None, None]
    expected_bend = (step * expected).sum(axis=1)[:, None, None]
    with np.errstate(all="ignore"):
        new = (
            curvature
            + fall[:, :, None] * fall[:, None] / bend
            - expected[:, :, None] * expected[:, None] / expected_bend
        )
    return np.where((bend > 0.05 * expected_bend) & (expected_bend > _IN_THE_NOISE), new, otherwise)


def maximise(
    objective: Objective, starts: np.ndarray, free: np.ndarray | None = None, tolerance: float = _TOLERANCE
) -> Optima:
    """The local optimum that each start leads to. `free` marks the inputs that may move, for each start."""
    u = starts.copy()
    free = np.ones(u.shape, bool) if free is None else free
    at = objective.slopes(u)
    curvature = at.information.copy()
    radius = np.full(len(u), _FIRST_RADIUS)
    left = gain_left(u, at, free)
    for _ in range(_MOST_STEPS):
        rows = np.flatnonzero((left > tolerance) & (radius > _LEAST_RADIUS) & np.isfinite(at.value))
        if not len(rows):
            break
        gradient = at.gradient[rows]
        step = _step(u[rows], gradient, curvature[rows], free[rows], radius[rows])
        predicted = _predicted_gain(gradient, curvature[rows], step)
        there = objective.slopes(np.clip(u[rows] + step, 0, 1))
        gained = there.value - at.value[rows]
        length = np.minimum(np.linalg.norm(step, axis=1), radius[rows])
        longer = np.where(gained > 0.7 * predicted, np.maximum(2.5 * length, radius[rows]), radius[rows])
        radius[rows] = np.where(
            (gained > 0.2 * predicted) & (predicted > 0), np.minimum(longer, 1.0), 0.3 * length
        )
        # Where the gain is too small to measure, the gradient decides.
        still_left = gain_left(u[rows] + step, there, free[rows], curvature[rows])
        unmeasured = (left[rows] < _IN_THE_NOISE) & (gained > -_IN_THE_NOISE)
        better = np.where(unmeasured, still_left < 0.5 * left[rows], gained > 0)
        radius[rows] = np.where(unmeasured, better * _FIRST_RADIUS, radius[rows])
        corrected = _bfgs_update(curvature[rows], step, gradient - there.gradient, there.information)
        moved = rows[better]
        curvature[moved] = np.where((gained < _NEAR)[:, None, None], corrected, there.information)[better]
        u[moved] = np.clip(u[moved] + step[better], 0, 1)
        for old, new in zip(at, there):
            old[moved] = new[better]
        left[moved] = gain_left(u[moved], at.take(moved), free[moved], curvature[moved])
    return Optima(u=u, at=at, left=np.where(np.isfinite(at.value), left, np.inf))
