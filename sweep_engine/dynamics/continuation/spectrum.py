"""How far from the edge of stability each mode of an equilibrium lies."""

import numpy as np

from sweep_engine.dynamics.continuation.arclength import Lost
from sweep_engine.dynamics.continuation.field import Field
from sweep_engine.dynamics.continuation.rules import margins, noise, signed
from sweep_engine.dynamics.continuation.tolerances import TOLERANCE
from sweep_engine.numerics.sector import count_zeros

_FIRST_GRID = 4001  # frequencies, so close that the nearest to the mode is also the most singular


class Spectrum:
    """`margins` has one entry a mode, largest first; an unstable mode's is positive.

    With mixed orders the modes are the zeros of det(diag(s^order) - J). They are only counted, so those
    margins have the right signs but jump where a pair crosses.
    """

    def __init__(self, field: Field, u: np.ndarray) -> None:
        self.matrix = field.jacobian(u)
        self.orders = field.orders(u)
        self.mixed = field.mixed
        if not np.isfinite(self.matrix).all():
            raise Lost("the Jacobian is not finite just beyond")
        values = np.linalg.eigvals(self.matrix)
        floor = noise(values.real, values.imag, abs(values).max())
        inside = signed(margins(values.real, values.imag, self.orders[0]), floor)
        order = np.argsort(-inside, kind="stable")
        self.values = values[order]
        self.floor = floor[order]
        self.margins = inside[order]
        self.regular = bool((abs(values) > floor).all())
        if self.mixed:
            self.margins = self._counted() if self.regular else 0 * inside

    def _counted(self) -> np.ndarray:
        least = abs(self.values).min(keepdims=True)
        count = count_zeros(self.matrix[None], self.orders[None], least, np.array([np.pi / 2]))
        return np.where(np.arange(len(self.values)) < count, least, -least) * np.isfinite(count)

    def frequency(self, mode: int) -> float | None:
        """Of a mode whose margin is zero here; None if the mode is real."""
        sizes = abs(self.values)
        if self.mixed:
            return self._mixed_frequency() if sizes.min() > TOLERANCE.zero_mode * sizes.max() else None
        oscillates = abs(self.values[mode].imag) > TOLERANCE.complex_over_noise * self.floor[mode]
        return float(sizes[mode] ** (1 / self.orders[0])) if oscillates else None

    def _mixed_frequency(self) -> float:
        """The w at which diag((iw)^order) - J is singular, on ever finer grids of log w."""
        sizes = np.log([abs(self.values).min() / 100, abs(self.values).max() * 100])
        bounds = np.outer(sizes, 1 / self.orders)
        grid = np.linspace(bounds.min(), bounds.max(), _FIRST_GRID)
        for _ in range(8):
            powers = np.exp(np.outer(grid + 0.5j * np.pi, self.orders))
            best = abs(np.linalg.eigvals(self.matrix / powers[:, :, None]) - 1).min(axis=1).argmin()
            grid = grid[best] + (grid[1] - grid[0]) * np.linspace(-1, 1, 41)
        return float(np.exp(grid[20]))
