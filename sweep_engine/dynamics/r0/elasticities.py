"""The elasticities of R0, d log R0 / d log p, for many samples."""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.system import Kernel
from sweep_engine.dynamics.r0.at_start import systems_at_start
from sweep_engine.dynamics.r0.disease_free import Infection, Split, infection_of, split_by_infection
from sweep_engine.dynamics.r0.sweep import Reproduction
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.model import Model
from sweep_engine.numerics.perron import perron_projector

_SIDE_DECIMALS = 6  # that a difference over so short a step holds


class Elasticities(NamedTuple):
    """Each is (parameters, samples). They differ only where two eigenvalues tie for R0."""

    upward: np.ndarray
    downward: np.ndarray


class _Response:
    """How F and V respond to an input, as the disease-free state x moves with it."""

    def __init__(self, parts: Split, batch: Batch, x: np.ndarray) -> None:
        self.parts = parts
        self.batch = batch
        self.x = x
        self.pivots = list(parts.laws.pivots)
        if len(x):
            search = Search(parts.free, batch)
            self.weights = parts.laws.weights(batch)
            self.offset = x - search.initial
            J = search.jacobians(np.arange(batch.count), x).copy()
            J[:, self.pivots] = np.moveaxis(self.weights, -1, 0)
            # An absent state with a zero eigenvalue stays absent.
            J += np.eye(len(x)) * ((x.T == 0) & ~J.any(2))[:, :, None]
            singular = np.linalg.slogdet(np.nan_to_num(J))[0] == 0
            J[singular] = np.nan
            self.inverse = np.linalg.inv(J)

    def _along(self, dx: np.ndarray, direction: Values) -> dict[str, np.ndarray]:
        def build() -> Kernel:
            from sweep_engine.dynamics.r0.kernels import variation

            return variation(self.parts)

        free = self.parts.free
        key = ("variation", self.parts.key)
        extra = [*self.x, *dx, *(direction[name] for name in free.outline.inputs)]
        return free.run(key, build, self.batch, extra)

    def to(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """p dF/dp and p dV/dp, as (samples, n, n)."""
        value = self.batch.values[name]
        direction = dict.fromkeys(self.batch.values, 0.0) | {name: value}
        out = self._along(np.zeros_like(self.x), direction)
        if len(self.x) and (out["rates"].any() or out["starts"].any() or self.parts.laws.varying):
            push = out["rates"]
            laws = self.parts.laws
            push[self.pivots] = -(self.weights * out["starts"]).sum(1)
            if laws.varying:  # weights that depend on parameters come from a fit, and so are differenced
                step = TOLERANCE.difference
                above = laws.weights(self.batch.with_values({name: value * (1 + step)}))
                below = laws.weights(self.batch.with_values({name: value * (1 - step)}))
                push[self.pivots] += ((above - below) / (2 * step) * self.offset).sum(1)
            out = self._along(-(self.inverse * push.T[:, None]).sum(2).T, direction)
        return out["Ft"].T, out["Vt"].T


def _are_tied(K: np.ndarray, r0: np.ndarray) -> np.ndarray:
    """A tie needs parts that do not infect each other, so only such matrices have their eigenvalues taken."""
    linked = K.max(0) > 0
    active = np.flatnonzero(linked.any(0) & linked.any(1))
    tied = np.zeros(len(K), bool)
    if len(active) > 1:
        part = K[:, active[:, None], active]
        rows = np.flatnonzero((part < TOLERANCE.tie * r0[:, None, None]).any((1, 2)))
        near = abs(np.linalg.eigvals(part[rows]) / r0[rows, None] - 1) < TOLERANCE.tie
        tied[rows] = near.sum(1) > 1
    return tied


def _sides(K: np.ndarray, dK: np.ndarray, r0: np.ndarray) -> list[np.ndarray]:
    """The change of log R0 to each side, from a short step of the matrix."""
    steps = (TOLERANCE.tie_step, -TOLERANCE.tie_step)
    here, *moved = (np.linalg.eigvals(np.nan_to_num(K + h * dK)).real.max(1) for h in (0.0, *steps))
    return [((x - here) / (h * r0)).round(_SIDE_DECIMALS) + 0.0 for x, h in zip(moved, steps)]


def elasticities(
    model: Model,
    batch: Batch,
    found: Reproduction,
    parameters: list[str],
    *,
    infection: Infection | None = None,
) -> Elasticities:
    """d log R0 / d log p, from results with details. NaN where R0 is undefined or 0.

    With K = F V^-1 and P its Perron projector, dR0 = trace(P (dF - K dV) V^-1).
    """
    infection = infection or infection_of(model)
    out = np.full((len(parameters), len(found.r0)), np.nan)
    downward = out.copy()
    defined = np.flatnonzero(found.r0 > 0)
    for system, group in systems_at_start(model, batch.take(defined)):
        parts = split_by_infection(system, infection)
        rows = defined[group]
        own = batch.take(rows)
        r0 = found.r0[rows]
        x = found.state[:, rows][parts.free.places]
        inverse = np.linalg.inv(np.moveaxis(found.V[..., rows], -1, 0))
        K = np.maximum(np.moveaxis(found.F[..., rows], -1, 0) @ inverse, 0)
        by_F = inverse @ perron_projector(K, r0) / r0[:, None, None]
        by_V = by_F @ K
        response = _Response(parts, own, x)
        tied = np.flatnonzero(_are_tied(K, r0))
        for k, name in enumerate(parameters):
            dF, dV = response.to(name)
            total = (by_F.mT * dF - by_V.mT * dV).sum((1, 2))
            out[k, rows] = np.where((own.values[name] == 0) | (abs(total) < TOLERANCE.cancelled), 0.0, total)
            downward[k, rows] = out[k, rows]
            if len(tied):
                up, down = _sides(K[tied], (dF[tied] - K[tied] @ dV[tied]) @ inverse[tied], r0[tied])
                differ = abs(up - down) > TOLERANCE.two_sides
                out[k, rows[tied[differ]]] = up[differ]
                downward[k, rows[tied[differ]]] = down[differ]
    return Elasticities(upward=out, downward=downward)
