"""Curves of folds, branch points and Hopf points in two parameters, and the special points on them."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from sweep_engine.dynamics.continuation.curve import (
    Crossing,
    Curve,
    End,
    Ending,
    Lost,
    Path,
    Point,
    bordered_solve,
    correct,
)
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.mixed_orders import count_beyond_edge
from sweep_engine.dynamics.continuation.normal_forms import first_lyapunov
from sweep_engine.dynamics.continuation.rules import LOCUS_STEPS, Bifurcation, margins, signed
from sweep_engine.dynamics.continuation.spectrum import Spectrum
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE


def _stay_zero(field: Field, at: np.ndarray) -> np.ndarray:
    """The zero states whose rates stay zero while the rest move: an absent species, but not a velocity."""
    held = at[: field.size] == 0
    offsets = TOLERANCE.face_offset * field.weights(at) * np.linspace(1, 2, len(at))
    for _ in range(field.size):
        held &= field.linearise(at + offsets * ~np.append(held, [False, False]))[0] == 0
    return held


class Locus(Curve):
    """u holds the free states, some unknowns of the defining system, and the two parameters.

    The defining equations use the exact Jacobian. Their own derivative is a central difference, which
    affects the speed of Newton's method and not its answer.
    """

    kind: ClassVar[Bifurcation]
    limits = LOCUS_STEPS

    def __init__(self, field: Field, at: np.ndarray, *, hold_zeros: bool = True) -> None:
        self.field = field
        self.ranges = field.ranges
        present = at[: field.size] != 0
        self.free = np.flatnonzero(~_stay_zero(field, at) if hold_zeros else np.ones(field.size))
        self.guarded = np.flatnonzero(present & field.model.nonnegative)
        self.boundaries = len(self.guarded)

    def equilibrium(self, u: np.ndarray) -> np.ndarray:
        """All states and the two parameters."""
        full = np.zeros((self.field.size + 2, *u.shape[1:]))
        full[self.free] = u[: len(self.free)]
        full[-2:] = u[-2:]
        return full

    def own(self, u: np.ndarray) -> np.ndarray:
        return u[len(self.free) : -2]

    def join(self, at: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.concatenate([at[self.free], own, at[-2:]])

    def scaled(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and df/du in units of the usual sizes, with points as the last axis."""
        f, derivatives = self.field.linearise(self.equilibrium(u))
        scale = self.field.scale[:, None]
        units = np.vstack([scale, [[high - low] for low, high in self.ranges]])
        return f / scale, derivatives * units / scale[:, None]

    @abstractmethod
    def equations(self, u: np.ndarray) -> np.ndarray:
        """The defining system at each column of u."""

    def own_weights(self, u: np.ndarray) -> np.ndarray:
        return np.full(len(self.own(u)), 3.0)

    def weights(self, u: np.ndarray) -> np.ndarray:
        return self.join(self.field.weights(self.equilibrium(u)), self.own_weights(u))

    def _linearise(self, u: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = np.diag(TOLERANCE.difference * w)
        with np.errstate(all="ignore"):
            values = self.equations(u[:, None] + np.hstack([0 * u[:, None], offsets, -offsets]))
            return values[:, 0], (values[:, 1 : len(u) + 1] - values[:, len(u) + 1 :]) / (
                2 * TOLERANCE.difference
            )

    def newton(self, u: np.ndarray, w: np.ndarray, normal: np.ndarray) -> np.ndarray:
        residual, matrix = self._linearise(u, w)
        return bordered_solve(residual, matrix, normal, u)

    def start(self, u: np.ndarray) -> Point:
        w = self.weights(u)
        matrix = self._linearise(u, w)[1]
        if not np.isfinite(matrix).all():
            raise Lost("the equations or their derivatives are not finite nearby")
        rows = matrix / (abs(matrix).max(axis=1, keepdims=True) + TOLERANCE.tiny)
        return correct(self, u, signed(np.linalg.svd(rows).Vh[-1], TOLERANCE.locus_null_component) * w)

    def positive(self, u: np.ndarray) -> np.ndarray:
        return signed(
            (self.equilibrium(u)[:-2] / self.field.scale)[self.guarded], TOLERANCE.locus_on_boundary
        )

    def finished(self, path: Path) -> Ending | None:
        far = abs(self.equilibrium(path.points[-1].u)[:-2]) > self.field.limit
        return Ending(End.UNBOUNDED) if far.any() else None

    def name(self, crossing: Crossing) -> str | None:
        """The kind of point, of codimension two, at a zero of one of the tests."""
        return None


class Folds(Locus):
    """f = 0, w A = 0, |w| = 1. With A v = 0, the tests are w.B(v, v) and w.v."""

    kind = Bifurcation.FOLD

    def _block(self, derivatives: np.ndarray) -> np.ndarray:
        return derivatives[self.free][:, self.free]

    def guesses(self, at: np.ndarray) -> list[np.ndarray]:
        A = self._block(self.scaled(self.join(at, np.zeros(0))[:, None])[1])[..., 0]
        return [self.join(at, sign * np.linalg.svd(A).U[:, -1]) for sign in (1, -1)]

    def equations(self, u: np.ndarray) -> np.ndarray:
        f, derivatives = self.scaled(u)
        w = self.own(u)
        return np.vstack(
            [f[self.free], np.einsum("im,ijm->jm", w, self._block(derivatives)), (w**2).sum(0) - 1]
        )

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        A = self._block(self.scaled(u[:, None])[1])[..., 0]
        w = self.own(u)
        v = np.linalg.svd(A).Vh[-1]
        v = v * np.linalg.slogdet(np.block([[A, w[:, None]], [v, 0]])).sign  # one orientation all along
        direction = np.zeros(self.field.size)
        direction[self.free] = v * self.field.scale[self.free]
        terms = (
            w
            * (self.field.derivative(self.equilibrium(u), direction, direction) / self.field.scale)[self.free]
        )
        tests = signed(np.array([terms.sum(), w @ v]), TOLERANCE.cancelled * np.array([abs(terms).sum(), 1]))
        return np.concatenate([tests, self.positive(u)])

    def name(self, crossing: Crossing) -> str | None:
        return {0: "cusp", 1: "bogdanov_takens"}.get(crossing.test)


class BranchPoints(Locus):
    """Moore's system f + m w = 0, w [A, df/dp] = 0, |w| = 1. The point persists where m stays 0."""

    kind = Bifurcation.BRANCH_POINT

    def __init__(self, field: Field, at: np.ndarray, across: int) -> None:
        """`across` is the parameter, 0 or 1, in which the branch point was found."""
        super().__init__(field, at, hold_zeros=False)
        self.columns = [*range(field.size), field.size + across]
        usual = np.append(field.scale, np.mean(field.ranges, axis=1))
        self.rates = field.equation_sizes(usual) / field.scale

    def scaled(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also in units of each equation's usual rate, so that m means as much to a slow one as to a fast."""
        f, derivatives = super().scaled(u)
        return f / self.rates[:, None], derivatives / self.rates[:, None, None]

    def guesses(self, at: np.ndarray) -> list[np.ndarray]:
        matrix = self.scaled(at[:, None])[1][:, self.columns, 0]
        w = signed(np.linalg.svd(matrix).U[:, -1], TOLERANCE.locus_null_component)
        return [self.join(at, np.append(sign * w, 0)) for sign in (1, -1)]

    def equations(self, u: np.ndarray) -> np.ndarray:
        f, derivatives = self.scaled(u)
        w = self.own(u)[:-1]
        m = self.own(u)[-1]
        singular = np.einsum("im,ijm->jm", w, derivatives[:, self.columns])
        return np.vstack([f + m * w, singular, (w**2).sum(0) - 1])

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        return self.positive(u)

    def persists(self, point: Point) -> bool:
        return bool(
            abs(self.own(point.u)[-1])
            < TOLERANCE.unfolding_share * abs(self.scaled(point.u[:, None])[1]).max()
            + TOLERANCE.unfolding_floor
        )

    def finished(self, path: Path) -> Ending | None:
        if self.persists(path.points[-1]):
            return super().finished(path)
        path.points.pop()
        return Ending(End.UNFOLDS)


class Hopfs(Locus):
    """f = 0 and det(diag(z) - A) = 0, where z = (iw)^order. The unknown is r = w^(the least order).

    With its imaginary part divided by r, the determinant stays regular down to r = 0, a Bogdanov-Takens
    point. For an ODE the tests are l1 and the real parts of the other eigenvalues.
    """

    kind = Bifurcation.HOPF

    def __init__(self, field: Field, at: np.ndarray, frequency: float) -> None:
        super().__init__(field, at)
        self.boundaries += 1
        self.usual = frequency ** field.orders(at).min()
        self.log_size = np.log(abs(np.linalg.eigvals(field.jacobian(at))) + self.usual).sum()

    def guesses(self, at: np.ndarray) -> list[np.ndarray]:
        return [self.join(at, np.array([self.usual]))]

    def own_weights(self, u: np.ndarray) -> np.ndarray:
        return 2 * np.maximum(abs(self.own(u)), self.usual)

    def frequency(self, u: np.ndarray) -> float:
        return float(abs(self.own(u)[0]) ** (1 / self.field.orders(self.equilibrium(u)).min()))

    def equations(self, u: np.ndarray) -> np.ndarray:
        n = self.field.size
        f, derivatives = self.scaled(u)
        orders = self.field.orders(self.equilibrium(u))
        r = self.own(u)[0] + TOLERANCE.least_frequency * self.usual
        z = np.sign(r) * abs(r) ** (orders / orders.min(axis=0)) * np.exp(0.5j * np.pi * orders)
        phase, size = np.linalg.slogdet((np.eye(n)[:, :, None] * z - derivatives[:, :n]).transpose(2, 0, 1))
        determinant = phase * np.exp(size - self.log_size)
        return np.vstack([f[self.free], determinant.real, determinant.imag / r])

    def l1(self, u: np.ndarray) -> float:
        ordinary = self.field.ordinary and self.frequency(u) > TOLERANCE.l1_frequency * self.usual
        return first_lyapunov(self.field, self.equilibrium(u), self.frequency(u)) if ordinary else np.nan

    def _others(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues but the critical pair, by falling real part, and the noise of each."""
        spectrum = Spectrum(self.field, self.equilibrium(u))
        kept = np.arange(self.field.size)
        for root in (np.array([1j, -1j]) * self.frequency(u)) ** self.field.orders(spectrum.u)[0]:
            kept = np.delete(kept, abs(spectrum.values[kept] - root).argmin())
        return spectrum.values[kept], spectrum.floor[kept]

    def changes_stability(self, u: np.ndarray) -> bool:
        """Whether no mode besides the critical pair is unstable."""
        at = self.equilibrium(u)
        orders = self.field.orders(at)
        if self.field.mixed:
            return not count_beyond_edge(self.field.jacobian(at), orders)
        others, noise = self._others(u)
        return not (margins(others.real, others.imag, orders) > TOLERANCE.locus_noise * noise).any()

    def tests(self, u: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        boundaries = np.append(self.positive(u), self.own(u) / self.usual)
        if not self.field.ordinary:
            return boundaries
        others, noise = self._others(u)
        real = signed(others.real, TOLERANCE.locus_noise * (noise + TOLERANCE.noise_of_largest * self.usual))
        return np.concatenate([[np.nan_to_num(self.l1(u))], real, boundaries])

    def boundary(self, index: int) -> End:
        return End.BOGDANOV_TAKENS if index == self.boundaries - 1 else End.BOUNDARY

    def name(self, crossing: Crossing) -> str | None:
        count = len(crossing.point.tests)
        if crossing.test >= count - self.boundaries:
            return "bogdanov_takens" if crossing.test == count - 1 else None
        if crossing.test == 0:
            # l1 also changes sign through a pole, where another eigenvalue is zero.
            return None if crossing.flipped[1:].any() else "generalised_hopf"
        return "double_hopf" if self._others(crossing.point.u)[0][crossing.test - 1].imag else "zero_hopf"
