"""How far from the edge of stability each mode of an equilibrium lies, and how much of that is rounding."""

from typing import NamedTuple

import numpy as np

from sweep_engine.dynamics.continuation import mixed_orders, rules
from sweep_engine.dynamics.continuation.curve import Lost
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.timescales import on_plane, resolved_eigenvalues
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE


class Spectra(NamedTuple):
    """Each is (points, modes), with the largest margin first. All are NaN where a Jacobian is not finite."""

    values: np.ndarray
    margins: np.ndarray
    noise: np.ndarray


def spectra(field: Field, u: np.ndarray, factors: np.ndarray | float = 1.0) -> Spectra:
    """At each column of u, with the Jacobian's entries times `factors`. The noise is the eigensolver's."""
    matrices, laws = field.jacobian_and_laws(u)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    pivots = np.moveaxis(np.atleast_3d(field.restoring.pivots), -1, 0)
    matrices = np.where(finite[:, None, None], matrices * factors, 0.0)
    matrices = on_plane(matrices, np.nan_to_num(laws), pivots, np.atleast_1d(field.restoring.rate))
    units = field.units(u).T
    orders = field.orders(u)[0][:, None]
    re, im, error = resolved_eigenvalues(matrices * units[:, None, :] / units[:, :, None], orders)
    inside = rules.margins(re, im, orders)
    order = np.argsort(-inside, axis=1, kind="stable")
    parts = (re + 1j * im, inside, rules.noise(re, im, error))
    return Spectra(*(np.where(finite[:, None], np.take_along_axis(x, order, 1), np.nan) for x in parts))


def _perturbed(field: Field, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Perturbed copies of u, and factors for the entries of their Jacobians. Copies are the first axis."""
    on_point, on_entries = rules.perturbations(field.size)
    sizes = rules.rounding_sizes(u[: field.size], field.units(u), field.model.nonnegative)
    moved = np.repeat(u[None], len(on_point), axis=0)
    moved[:, : field.size] += on_point[:, :, None] * sizes
    return moved, on_entries


def measured_spectra(field: Field, u: np.ndarray) -> Spectra:
    """As `spectra`, and the noise also holds what rounding in the point and its Jacobian does."""
    found = spectra(field, u)
    changes = [
        abs(spectra(field, *perturbed).margins - found.margins) for perturbed in zip(*_perturbed(field, u))
    ]
    return found._replace(noise=found.noise + np.fmax.reduce(changes))


class Spectrum:
    """At one point. `margins` has one entry a mode, largest first; an unstable mode's is positive.

    With mixed orders the modes are only counted, so those margins have the right signs but jump where a
    pair crosses. `modes` has the speeds along the tangent, if one is given.
    """

    def __init__(self, field: Field, u: np.ndarray, tangent: np.ndarray | float = 0.0) -> None:
        self.field = field
        self.u = u
        moved, factors = _perturbed(field, u[:, None])
        points = np.column_stack([u, u + TOLERANCE.lookahead * tangent, *moved])
        found = spectra(field, points, np.concatenate([np.ones((2, *factors.shape[1:])), factors]))
        here, ahead, *perturbed = found.margins
        if not np.isfinite(here).all():
            raise Lost("the Jacobian is not finite just beyond")
        self.values = found.values[0]
        self.floor = found.noise[0] + np.nan_to_num(abs(perturbed - here)).max(axis=0)
        self.modes = rules.modes(here, ahead, self.floor)
        self.margins = self.modes.margins
        self.regular = bool((abs(self.values) > self.floor).all())
        if field.mixed:
            self._count(points[:, :2], found.values[:2])

    def _count(self, points: np.ndarray, values: np.ndarray) -> None:
        matrices = self.field.jacobian_and_laws(points)[0]
        orders = self.field.orders(points).T
        self.margins = np.zeros(self.field.size)
        self.modes = rules.NO_MODES
        if self.regular:
            self.margins = mixed_orders.counted_margins(matrices[0], orders[0], abs(self.values).min())
        if self.regular and np.isfinite(values).all():
            self.modes = mixed_orders.moving_modes(matrices, orders, values)

    def frequency(self, mode: int) -> float | None:
        """Of a mode whose margin is zero here; None if the mode is real."""
        orders = self.field.orders(self.u)
        if self.field.mixed:
            return mixed_orders.edge_frequency(self.field.jacobian(self.u), orders, self.values)
        oscillates = abs(self.values[mode].imag) > TOLERANCE.complex_over_noise * self.floor[mode]
        return float(abs(self.values[mode]) ** (1 / orders[0])) if oscillates else None
