"""The direct sum of a Caputo solve: y(t) = y(0) + 1/Γ(a) ∫ (t - s)^(a - 1) f(s) ds, over every cell so far.

On each cell f is the parabola through its values at the three Radau points. Nothing is compressed.
"""

import math

import numpy as np

RADAU = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
TO_POWERS = np.linalg.inv(np.vander(RADAU, increasing=True))  # from those values to 1, s and s²
_QUADRATURE = np.array([1, 1 / 2, 1 / 3]) @ TO_POWERS
_FAR = 40  # cell lengths; here the closed form has lost 1e-11 to rounding, and quadrature errs by as little
_FIRST_ROOM = 256  # cells


def _closed_form(x: np.ndarray, order: float) -> np.ndarray:
    """∫ (x - s)^(a - 1) L_k(s) ds over s from 0 to min(x, 1), for each Lagrange parabola L_k."""
    rest = np.maximum(x - 1, 0)
    m0, m1, m2 = ((x ** (order + k) - rest ** (order + k)) / (order + k) for k in range(3))
    return np.stack([m0, x * m0 - m1, x * x * m0 - 2 * x * m1 + m2], axis=-1) @ TO_POWERS


class Memory:
    def __init__(self, start: np.ndarray, orders: np.ndarray) -> None:
        self.count = 0
        self._start = start.copy()
        self._orders = orders
        self._groups = {float(order): orders == order for order in np.unique(orders) if order < 1}
        self._own = np.array([_closed_form(RADAU, order) / math.gamma(order) for order in orders])
        self._cells = np.empty((_FIRST_ROOM, 2))  # the end and the length of each
        self._rates = np.empty((_FIRST_ROOM, len(RADAU), len(start)))

    def add(self, end: float, length: float, rates: np.ndarray) -> None:
        if self.count == len(self._cells):
            self._cells = np.concatenate([self._cells, self._cells])
            self._rates = np.concatenate([self._rates, self._rates])
        self._cells[self.count] = end, length
        self._rates[self.count] = rates
        self.count += 1

    def cut(self, t: float) -> None:
        """Forgets all after t, which lies within the cells."""
        self.count = int(np.searchsorted(self._cells[: self.count, 0], t))
        end, length = self._cells[self.count]
        share = 1 - (end - t) / length
        if share > 0:
            powers = np.vander(share * RADAU, increasing=True)
            self.add(t, share * length, powers @ TO_POWERS @ self._rates[self.count])

    def jump(self, t: float, y: np.ndarray) -> None:
        """The states become y at the end of the last cell, and their history stays."""
        self._start += y - self.history(t, 0.0, y)[0]

    def own_weights(self, length: float) -> np.ndarray:
        """(states, points, points): what the rates at a new cell's points add to the states there."""
        return self._own * (length**self._orders)[:, None, None]

    def history(self, t: float, length: float, last: np.ndarray) -> np.ndarray:
        """(points, states): what the past gives at the points of a new cell that starts at t.

        For a state of order 1 that is its last value, which unlike a sum keeps the digits of a small state.
        """
        known = np.tile(last, (len(RADAU), 1))
        ends, lengths = self._cells[: self.count].T
        gaps = (t - ends) + length * RADAU[:, None]
        distances = gaps[..., None] + lengths[:, None] * (1 - RADAU)
        near = gaps < _FAR * lengths
        near_lengths = np.broadcast_to(lengths, near.shape)[near]
        rates = self._rates[: self.count].reshape(-1, len(last))
        for order, members in self._groups.items():
            weights = distances ** (order - 1) * (lengths[:, None] * _QUADRATURE)
            weights[near] = _closed_form(1 + gaps[near] / near_lengths, order)
            weights[near] *= near_lengths[:, None] ** order
            sums = weights.reshape(len(RADAU), -1) @ rates
            known[:, members] = self._start[members] + sums[:, members] / math.gamma(order)
        return known
