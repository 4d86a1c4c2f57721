"""R0 and its elasticities for many samples."""

from typing import Any, NamedTuple

import numpy as np

from sweep_engine.backends import Backend
from sweep_engine.dynamics.equilibria.faces import faces
from sweep_engine.dynamics.equilibria.search import Search
from sweep_engine.dynamics.equilibria.sweep import Steady, first_of_each, joined, solve_system
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Rows, Values, systems, take
from sweep_engine.dynamics.r0.disease_free import Infection, Split, infection_of, split_by_infection
from sweep_engine.dynamics.r0.next_generation import Fault, radius
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.model import Model
from sweep_engine.numerics.perron import perron_projector
from sweep_engine.status import Status

_BLOCK = 4_000_000  # elements of F in memory at once
_FEW_FACES = 16
_STATUS = np.full(len(Fault), Status.R0_CONDITIONS, np.int8)
_STATUS[[Fault.NONE, Fault.NO_DISEASE_FREE]] = Status.OK, Status.NO_DISEASE_FREE
_STATUS[Fault.NON_FINITE] = Status.NON_FINITE


class Reproduction(NamedTuple):
    """Samples are the last axis of each array. Without details, `state`, `F` and `V` are empty."""

    r0: np.ndarray  # NaN where there is a fault
    fault: np.ndarray
    state: np.ndarray  # disease-free, over all the model's states
    F: np.ndarray
    V: np.ndarray

    @property
    def status(self) -> np.ndarray:
        return _STATUS[self.fault]


def _at_state(
    parts: Split, values: Values, x: np.ndarray | None, count: int, backend: Backend, details: bool
) -> dict[str, np.ndarray]:
    entered = [k for k, term in enumerate(parts.terms or parts.infected) if term is not ZERO] or [0]

    def build() -> Any:
        from sweep_engine.dynamics.r0.kernels import reproduction

        return reproduction(parts, entered, direct=x is None, details=details)

    key = ("r0", parts.key, x is None, details)
    out = parts.free.run(key, build, values, [] if x is None else list(x), count, backend)
    out |= {name: out[f"{name}t"].swapaxes(0, 1) for name in "FV" if f"{name}t" in out}
    if "r0" not in out:
        with np.errstate(all="ignore"):
            out["r0"], late = radius(out["F"], out["V"], entered)
        out["fault"] = np.where(out["fault"] > 0, out["fault"], late)
    return out


def _stable_states(
    free: AutonomousSystem, values: Values, count: int, backend: Backend, thorough: bool
) -> Steady:
    """k populations that can each be absent make 2^k faces. A sweep tries the fullest of so many first."""
    found = list[Steady]()
    rest = np.arange(count)
    crowded = not thorough and any(len(x.masks) > _FEW_FACES for x, _ in faces(free, values, count))
    for fullest in (_FEW_FACES, None) if crowded else (None,):
        more = solve_system(free, take(values, rest), len(rest), backend, thorough=thorough, fullest=fullest)
        more = more._replace(sample=rest[more.sample]).where(more.stable)
        found.append(more)
        if not len(rest := np.setdiff1d(rest, more.sample)):
            break
    return joined(found, len(free.model.states))


def _searched(
    parts: Split, values: Values, count: int, backend: Backend, details: bool, thorough: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The samples that have a stable disease-free state, and the results at the one with the largest R0."""
    found = _stable_states(parts.free, values, count, backend, thorough)
    x = found.state[parts.free.places]
    out = _at_state(parts, take(values, found.sample), x, len(found.sample), backend, details)
    best = first_of_each(found.sample, np.where(out["fault"] > 0, np.inf, out["r0"]))
    return found.sample[best], {name: array[..., best] for name, array in out.items()}


def reproduction_numbers(
    model: Model,
    values: Values,
    count: int,
    backend: Backend,
    *,
    infection: Infection | None = None,
    details: bool = False,
    thorough: bool = False,
) -> Reproduction:
    """R0 at the disease-free state that is stable without disease; of several, the largest R0."""
    infection = infection or infection_of(model)
    n, m = (len(model.states), len(infection.infected)) if details else (0, 0)
    blank = (np.full((*shape, count), np.nan) for shape in ((n,), (m, m), (m, m)))
    result = Reproduction(np.empty(count), np.full(count, Fault.UNDECIDED, np.int8), *blank)

    def keep(rows: Rows, out: dict[str, np.ndarray]) -> None:
        for name in result._fields[: None if details else 2]:
            getattr(result, name)[..., rows] = out[name]

    block = max(64, _BLOCK // len(infection.infected) ** 2)
    for start in range(0, count, block):
        index = np.arange(start, min(start + block, count))
        window = slice(start, start + len(index))
        for system, group in systems(model, take(values, window), len(index)):
            parts = split_by_infection(system, infection)
            rows = index[group]
            if parts.affine:
                where = window if isinstance(group, slice) else rows
                keep(where, _at_state(parts, take(values, where), None, len(rows), backend, details))
                rows = rows[result.fault[where] == Fault.UNDECIDED]
            if len(rows):
                result.fault[rows] = Fault.NO_DISEASE_FREE
                solved, out = _searched(parts, take(values, rows), len(rows), backend, details, thorough)
                keep(rows[solved], out)
    result.r0[result.fault > 0] = np.nan
    return result


class _Response:
    """How F and V respond to an input, as the disease-free state x moves with it."""

    def __init__(self, parts: Split, values: Values, x: np.ndarray, backend: Backend) -> None:
        self.parts = parts
        self.values = values
        self.x = x
        self.backend = backend
        self.count = x.shape[1]
        self.pivots = list(parts.laws.pivots)
        if len(x):
            search = Search(parts.free, values, self.count, backend)
            self.weights = parts.laws.weights(values, self.count)
            self.offset = x - search.initial
            J = search.jacobians(np.arange(self.count), x).copy()
            J[:, self.pivots] = np.moveaxis(self.weights, -1, 0)
            singular = np.linalg.slogdet(np.nan_to_num(J))[0] == 0
            J[singular] = np.nan
            self.inverse = np.linalg.inv(J)

    def _along(self, dx: np.ndarray, direction: Values) -> dict[str, np.ndarray]:
        def build() -> Any:
            from sweep_engine.dynamics.r0.kernels import variation

            return variation(self.parts)

        free = self.parts.free
        key = ("variation", self.parts.key)
        extra = [*self.x, *dx, *(direction[name] for name in free.model.values)]
        return free.run(key, build, self.values, extra, self.count, self.backend)

    def to(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """p dF/dp and p dV/dp, as (samples, n, n)."""
        direction = dict.fromkeys(self.values, 0.0) | {name: self.values[name]}
        out = self._along(np.zeros_like(self.x), direction)
        if len(self.x):
            push = out["rates"]
            laws = self.parts.laws
            push[self.pivots] = -(self.weights * out["starts"]).sum(1)
            if laws.varying:  # weights that depend on parameters come from a fit, and so are differenced
                ends = ({**self.values, name: self.values[name] * factor} for factor in (1 + 1e-5, 1 - 1e-5))
                above, below = (laws.weights(end, self.count) for end in ends)
                push[self.pivots] += ((above - below) / 2e-5 * self.offset).sum(1)
            out = self._along(-(self.inverse * push.T[:, None]).sum(2).T, direction)
        return out["Ft"].T, out["Vt"].T


def elasticities(
    model: Model,
    values: Values,
    found: Reproduction,
    parameters: list[str],
    backend: Backend,
    *,
    infection: Infection | None = None,
) -> np.ndarray:
    """(parameters, samples): d log R0 / d log p, from results with details. NaN where R0 is undefined or 0.

    With K = F V^-1 and P its Perron projector, dR0 = trace(P (dF - K dV) V^-1).
    """
    infection = infection or infection_of(model)
    out = np.full((len(parameters), len(found.r0)), np.nan)
    defined = np.flatnonzero(found.r0 > 0)
    for system, group in systems(model, take(values, defined), len(defined)):
        parts = split_by_infection(system, infection)
        rows = defined[group]
        own = take(values, rows)
        r0 = found.r0[rows]
        x = found.state[:, rows][parts.free.places]
        inverse = np.linalg.inv(np.moveaxis(found.V[..., rows], -1, 0))
        K = np.maximum(np.moveaxis(found.F[..., rows], -1, 0) @ inverse, 0)
        by_F = inverse @ perron_projector(K, r0) / r0[:, None, None]
        by_V = by_F @ K
        response = _Response(parts, own, x, backend)
        for k, name in enumerate(parameters):
            dF, dV = response.to(name)
            total = (by_F.mT * dF - by_V.mT * dV).sum((1, 2))
            out[k, rows] = np.where((own[name] == 0) | (abs(total) < 1e-14), 0.0, total)
    return out
