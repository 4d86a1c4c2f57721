"""The branch of periodic orbits that is born at a Hopf point."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.dynamics.continuation import collocation as co
from sweep_engine.dynamics.continuation.arclength import follow
from sweep_engine.dynamics.continuation.curve import Crossing, Curve, End, Ending, Lost, Path, Point, correct
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.normal_forms import hopf_vector
from sweep_engine.dynamics.continuation.rules import CYCLE_STEPS, signed
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE

OUT_OF_TIME = End.OUT_OF_TIME.value  # as it stands in `Diagram.ends`

# Tried in turn: too large a cycle is no ellipse, and too small a one is lost in rounding error.
_FIRST_AMPLITUDES = 1e-3 * np.array([1, 0.1, 10, 0.01])
_LARGEST_LOG = 700  # whose exponential is still finite
_LOG_DEAD = -14  # a state that stays below a millionth of its size at the Hopf point has died out
_LOG_SMALLEST = -600  # of a trough, which leaves room for its rates before they underflow
_LOG_DROWNING = 20  # a multiplier this large leaves no digit of one that is `_LOG_DROWNED` below it
_LOG_DROWNED = 25
_LONGEST_PERIOD = 1000  # times the shortest on the branch


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycles(Curve):
    """u holds the nodes, log T and the parameter.

    A state that cannot turn negative is held as its logarithm, so a trough of 1e-30 keeps its digits.
    """

    field: Field
    mesh: np.ndarray
    logged: np.ndarray
    scale: np.ndarray
    ranges: Sequence[tuple[float, float]]
    stops: Sequence[float] = ()
    deadline: float = math.inf  # on the clock `time.monotonic`
    known: dict[bytes, np.ndarray] = dataclasses.field(default_factory=dict, init=False)

    limits = CYCLE_STEPS

    def nodes(self, u: np.ndarray) -> np.ndarray:
        return u[:-2].reshape(-1, self.field.size)

    def states(self, x: np.ndarray) -> np.ndarray:
        return self.scale * np.where(self.logged, np.exp(np.clip(x, -_LARGEST_LOG, _LARGEST_LOG)), x)

    def amplitude(self, u: np.ndarray) -> float:
        x = self.nodes(u)
        return float(np.linalg.norm(x.std(axis=0) / self._sizes(x)))

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(1, x.std(axis=0))

    def weights(self, u: np.ndarray) -> np.ndarray:
        """Lengths are means over time, so that a sharp front may move by more than its own width."""
        shares = np.repeat(np.diff(self.mesh), co.DEGREE) / co.DEGREE
        on_nodes = np.outer(shares**-0.5, self._sizes(self.nodes(u))).ravel()
        return np.concatenate([on_nodes, [2], self.field.parameter_weights(u[-1:])])

    def _rates(self, x: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """g, dg/dx and dg/dp at each row of x."""
        n = self.field.size
        y = self.states(x)
        f, derivatives = self.field.linearise(np.vstack([y.T, np.full(len(y), p)]))
        stretch = np.where(self.logged, y, self.scale)
        with np.errstate(all="ignore"):
            g = f.T / stretch
            derivatives = derivatives.transpose(2, 0, 1) / stretch[:, :, None]
            jacobians = derivatives[..., :n] * stretch[:, None] - np.eye(n) * (g * self.logged)[:, None]
        if not (np.isfinite(jacobians).all() and np.isfinite(derivatives).all()):
            raise Lost("the equations or their derivatives are not finite just beyond")
        return g, jacobians, derivatives[..., n]

    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The phase is fixed by making each update normal to a shift along the orbit."""
        n = self.field.size
        x = self.nodes(u)
        steps = np.diff(self.mesh) * math.exp(u[-2])
        pieces = co.pieces(x)
        g, jacobians, by_parameter = self._rates((co.AT_GAUSS @ pieces).reshape(-1, n), u[-1])
        moved, pushed = (steps[:, None, None] * part.reshape(-1, co.DEGREE, n) for part in (g, by_parameter))
        columns = np.stack([-moved, -pushed * w[-1], co.SLOPE_AT_GAUSS @ pieces - moved], axis=-1)
        condensed = co.condense(steps, jacobians.reshape(-1, co.DEGREE, n, n), columns)
        units = np.append(np.ones(len(u) - 1), w[-1])
        shift = np.append((np.roll(x, -1, axis=0) - np.roll(x, 1, axis=0)) / self._sizes(x) ** 2, [0, 0])
        borders = np.array([shift / np.linalg.norm(shift), normal * units / w])
        return co.solve_periodic(condensed, borders) * units / w

    def log_multipliers(self, u: np.ndarray) -> np.ndarray:
        """Largest first. The trivial multiplier, and those across conservation laws, are left out."""
        if (key := u.tobytes()) not in self.known:
            self.known[key] = self._log_multipliers(u)
        return self.known[key]

    def _log_multipliers(self, u: np.ndarray) -> np.ndarray:
        n = self.field.size
        x = self.nodes(u)
        period = math.exp(u[-2])

        def along(mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobians = self._rates(co.interpolate(self.mesh, x, co.places(mesh, co.GAUSS)), u[-1])[1]
            return np.diff(mesh) * period, jacobians.reshape(-1, co.DEGREE, n, n)

        mesh = self.mesh
        steps, jacobians = along(mesh)
        traces = np.trace(jacobians, axis1=2, axis2=3)
        if n - self.field.restoring.count == 2:  # Liouville's formula
            across = self.field.restoring.count * self.field.restoring.rate * period
            return np.array([steps @ traces @ co.GAUSS_WEIGHTS + across], complex)
        # The orbit may be smooth where its neighbours change fast.
        speeds = abs(np.einsum("jcab,jcba->jc", jacobians, jacobians)).max(axis=1) ** 0.5
        if (parts := int(min(np.ceil((steps * speeds).max() / 2), 8))) > 1:
            mesh = np.append(co.places(mesh, np.arange(parts) / parts), 1)
            steps, jacobians = along(mesh)
        flow = self._rates(co.interpolate(self.mesh, x, mesh[:-1]), u[-1])[0]
        logs = co.log_multipliers(co.condense(steps, jacobians)[:, -1], flow)
        artificial = np.argsort(abs(logs + self.field.restoring.rate * period))[: self.field.restoring.count]
        logs = np.delete(logs, artificial)
        return logs[np.argsort(-logs.real, kind="stable")]

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """log |multiplier|, except where a far larger one drowns it; then det(M - I) and det(M + I), scaled.

        A large multiplier can pass -1 and +1 within one step, which changes only the determinants' signs.
        """
        logs = self.log_multipliers(u)
        hidden = np.isnan(logs) | (logs.real < max(logs[0].real, 0) - _LOG_DROWNED) & (
            logs[0].real > _LOG_DROWNING
        )
        sizes = np.where(hidden, 0, np.clip(logs.real, -10, 10))
        multipliers = np.exp(sizes + 1j * np.nan_to_num(logs.imag))
        factors = (multipliers - np.array([[1], [-1]])) / (abs(multipliers) + 1)
        known = (abs(factors).min(axis=1) > TOLERANCE.multiplier_noise) & ~hidden.any()
        nearest = np.sign(factors.prod(axis=1).real) * abs(factors).min(axis=1)
        return np.concatenate([signed(sizes, TOLERANCE.multiplier_noise), known * nearest])

    def longest_step(self, point: Point) -> float:
        return min(self.limits.longest, 0.5 * self.amplitude(point.u))

    def settle(self, point: Point, near_zero: bool) -> Point:
        x = self.nodes(point.u)
        shape = x / self._sizes(x) / self.amplitude(point.u)
        mesh = co.better_mesh(self.mesh, shape, 2.5 if near_zero else 1.25)
        if mesh is None or point.u[-1] in self.stops:
            return point
        u, tangent = (
            np.append(co.interpolate(self.mesh, self.nodes(old), co.places(mesh)), old[-2:])
            for old in (point.u, point.tangent)
        )
        try:
            return correct(dataclasses.replace(self, mesh=mesh), u, tangent)
        except Lost:
            return point

    def finished(self, path: Path) -> Ending | None:
        first = path.points[0]
        last = path.points[-1]
        assert isinstance(first.curve, Cycles)
        x = self.nodes(last.u)
        growth = last.u[-2] - min(point.u[-2] for point in path.points)
        if self.amplitude(last.u) < 0.7 * first.curve.amplitude(first.u):
            return Ending(End.AT_HOPF)
        if len(path.points) > 60 and all(_is_neutral(point, last.u[-1]) for point in path.points[-60:]):
            return Ending(End.NEUTRAL)
        drift = abs(last.tangent[-1] / self.field.parameter_weights(last.u[-1:])[0])
        if (
            growth > math.log(_LONGEST_PERIOD)
            or growth > 0.5
            and drift < TOLERANCE.homoclinic_drift * last.tangent[-2]
            and self._rests(last.u)
        ):
            return Ending(End.DIVERGES)
        if (lost := self.logged & ((x.max(axis=0) < _LOG_DEAD) | (x.min(axis=0) < _LOG_SMALLEST))).any():
            name = self.field.model.states[int(lost.argmax())]
            return Ending(End.DIES_OUT if x[:, lost].max() < _LOG_DEAD else End.UNDERFLOWS, name)
        if abs(self.states(x)).max() > self.field.limit:
            return Ending(End.UNBOUNDED)
        return Ending(End.OUT_OF_TIME) if time.monotonic() > self.deadline else None

    def _rests(self, u: np.ndarray) -> bool:
        """Whether the orbit all but meets an equilibrium. Slowness is not enough: a canard creeps too."""
        y = self.states(self.nodes(u))
        f, derivatives = self.field.linearise(np.vstack([y.T, np.full(len(y), u[-1])]))
        sizes = np.maximum(np.minimum(np.ptp(y, axis=0), self.scale), TOLERANCE.least_swing * self.scale)
        newton_steps = np.linalg.pinv(derivatives[:, :-1].transpose(2, 0, 1) * sizes) @ f.T[:, :, None]
        return bool(abs(newton_steps).max(axis=1).min() < TOLERANCE.at_rest)

    def extremes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.nodes(u)
        return self.states(-co.maxima(self.mesh, -x)), self.states(co.maxima(self.mesh, x))


def _is_neutral(point: Point, value: float) -> bool:
    """As in a conservative system, whose cycles all lie at one value of the parameter."""
    at_value = abs(point.u[-1] - value) < TOLERANCE.same_value * point.curve.weights(point.u)[-1]
    return bool(at_value and point.tests[0] == 0 and point.tests[-1] != 0)


def _stays_positive(field: Field, u: np.ndarray) -> np.ndarray:
    """The states that are positive at u and whose rate, where they are zero, is never seen to be negative."""
    n = field.size
    tries = 16
    if not field.model.nonnegative:
        return np.zeros(n, bool)
    y = u[:n, None, None] * np.exp(np.random.default_rng(0).normal(0, 1, (n, 1, tries)))
    on_faces = (y * (1 - np.eye(n))[:, :, None]).reshape(n, -1)
    rates = field.model.rhs(0.0, on_faces, field.values_at(u)).reshape(n, n, tries)
    return (u[:n] > 0) & ~(np.einsum("iik->ik", rates) < 0).any(axis=1)


def follow_cycles(
    field: Field, hopf: np.ndarray, frequency: float, stops: Sequence[float], time_limit: float
) -> Path:
    """Starts from the small ellipse y + Re(q exp(iwt)) around the Hopf point."""
    # One orbit is too little work to share among threads.
    backend = dataclasses.replace(field.batch.backend, threads=1)
    field = dataclasses.replace(field, batch=dataclasses.replace(field.batch, backend=backend))
    y = hopf[:-1]
    logged = _stays_positive(field, hopf)
    scale = np.where(logged, y, np.maximum(abs(y), field.scale))
    mesh = np.linspace(0, 1, co.FEWEST_INTERVALS + 1)
    curve = Cycles(field=field, mesh=mesh, logged=logged, scale=scale, ranges=field.ranges, stops=stops)
    curve = dataclasses.replace(curve, deadline=time.monotonic() + time_limit)
    q = hopf_vector(field, hopf, frequency) / scale
    ellipse = np.outer(np.exp(2j * np.pi * co.places(mesh)), q / np.linalg.norm(q)).real
    centre = np.broadcast_to(np.where(logged, 0, y / scale), ellipse.shape)
    u = np.append(centre, [math.log(2 * np.pi / frequency), hopf[-1]])
    outward = np.append(ellipse, [0, 0])
    reason = "no small cycle was found"
    for amplitude in _FIRST_AMPLITUDES:
        try:
            start = correct(curve, u + amplitude * outward, outward)
        except Lost as cause:
            reason = str(cause)
        else:
            return follow(start, step=amplitude / 2)
    return Path([], end=Ending(End.STALLED, reason))


def cycle_event(crossing: Crossing) -> str | None:
    """How a multiplier crosses the unit circle. At +1 without a turn, another branch of cycles meets this."""
    curve = crossing.point.curve
    u = crossing.point.u
    tangent = crossing.point.tangent
    assert isinstance(curve, Cycles)
    logs = curve.log_multipliers(u)
    turned = logs.real + 1j * abs(logs.imag)
    log = np.append(logs, [turned[abs(turned - angle * 1j).argmin()] for angle in (0, np.pi)])[crossing.test]
    if not abs(log.real) < TOLERANCE.on_circle:
        return None
    if abs(log.imag) > np.pi - TOLERANCE.real_multiplier:
        return "period_doubling"
    if abs(log.imag) > TOLERANCE.real_multiplier:
        return "torus"
    return (
        "cycle_fold"
        if abs(tangent[-1] / curve.weights(u)[-1]) < TOLERANCE.cycle_fold_slope
        else "cycle_branch_point"
    )
