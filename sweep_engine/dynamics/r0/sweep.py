"""R0 for many samples."""

from typing import NamedTuple

import numpy as np

from sweep_engine.backends.batch import Batch, Rows
from sweep_engine.dynamics.equilibria.centre import attracting
from sweep_engine.dynamics.equilibria.faces import faces
from sweep_engine.dynamics.equilibria.sweep import Steady, first_of_each, joined, survey_system
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, Kernel
from sweep_engine.dynamics.r0.at_start import systems_at_start
from sweep_engine.dynamics.r0.caveats import Caveat, in_words
from sweep_engine.dynamics.r0.disease_free import Infection, Split, infection_of, split_by_infection
from sweep_engine.dynamics.r0.next_generation import Fault, radius
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.algebra import ZERO
from sweep_engine.model import Model
from sweep_engine.status import Status

_BLOCK = 4_000_000  # elements of F in memory at once
_FEW_FACES = 16
_STATUS = np.full(len(Fault), Status.R0_CONDITIONS, np.int8)
_STATUS[[Fault.NONE, Fault.NO_DISEASE_FREE]] = Status.OK, Status.NO_DISEASE_FREE
_STATUS[[Fault.NON_FINITE, Fault.UNRESOLVED]] = Status.NON_FINITE, Status.UNRESOLVED


class Reproduction(NamedTuple):
    """Samples are the last axis of each array. Without details, `state`, `F` and `V` are empty."""

    r0: np.ndarray  # NaN where there is a fault
    fault: np.ndarray
    caveats: np.ndarray
    state: np.ndarray  # disease-free, over all the model's states
    F: np.ndarray
    V: np.ndarray
    doubts: dict[str, np.ndarray]  # by its text, the samples that each concerns

    @property
    def status(self) -> np.ndarray:
        return _STATUS[self.fault]


def _at_state(parts: Split, batch: Batch, x: np.ndarray | None, details: bool) -> dict[str, np.ndarray]:
    entered = [k for k, term in enumerate(parts.terms or parts.infected) if term is not ZERO] or [0]

    def build() -> Kernel:
        from sweep_engine.dynamics.r0.kernels import reproduction

        return reproduction(parts, entered, direct=x is None, details=details)

    key = ("r0", parts.key, x is None, details)
    out = parts.free.run(key, build, batch, [] if x is None else list(x))
    out |= {name: out[f"{name}t"].swapaxes(0, 1) for name in "FV" if f"{name}t" in out}
    if "r0" not in out:
        with np.errstate(all="ignore"):
            out["r0"], late = radius(out["F"], out["V"], entered)
        out["fault"] = np.where(out["fault"] > 0, out["fault"], late)
    return out


def _stable_states(free: AutonomousSystem, batch: Batch, thorough: bool) -> tuple[Steady, np.ndarray]:
    """Those states, and the samples whose search is unresolved.

    k populations that can each be absent make 2^k faces. A sweep tries the fullest of so many first.
    """
    found = list[Steady]()
    unresolved = np.zeros(batch.count, bool)
    rest = np.arange(batch.count)
    crowded = not thorough and any(len(x.masks) > _FEW_FACES for x, _ in faces(free, batch))
    for fullest in (_FEW_FACES, None) if crowded else (None,):
        own = batch.take(rest)
        more, unresolved[rest], _ = survey_system(free, own, thorough=thorough, fullest=fullest)
        more = more._replace(sample=rest[more.sample]).where(attracting(free, own, more))
        found.append(more)
        if not len(rest := np.setdiff1d(rest, more.sample)):
            break
    return joined(found, len(free.outline.states)), unresolved


def _starts_a_run(free: AutonomousSystem, batch: Batch) -> np.ndarray:
    """The samples whose disease-free system differs from the last one's. Along a scan, most do not."""
    used = (
        free.outline.inputs if free.opaque else ex.names_in([*free.rates, *free.starts, *(free.orders or ())])
    )
    differs = np.arange(batch.count) == 0
    for column in (batch.values[name] for name in used if name in batch.values):
        if np.ndim(column):
            differs[1:] |= column[1:] != column[:-1]
    return differs


def _searched(
    parts: Split, batch: Batch, details: bool, thorough: bool
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The samples with a stable disease-free state, the results where R0 is largest, and the unresolved."""
    differs = _starts_a_run(parts.free, batch)
    found, unresolved = _stable_states(parts.free, batch.take(np.flatnonzero(differs)), thorough)
    run = np.cumsum(differs) - 1
    counts = np.bincount(found.sample, minlength=len(unresolved))[run]
    sample = np.repeat(np.arange(batch.count), counts)
    within = np.arange(len(sample)) - np.searchsorted(sample, sample)
    x = found.state[parts.free.places][:, np.searchsorted(found.sample, run[sample]) + within]
    out = _at_state(parts, batch.take(sample), x, details)
    best = first_of_each(sample, np.where(out["fault"] > 0, np.inf, out["r0"]))
    if len(best) < len(sample):
        largest = out["r0"][best][np.searchsorted(sample[best], sample)]
        lower = sample[out["r0"] < largest * (1 - TOLERANCE.tie)]
        out["caveats"] = out["caveats"] + Caveat.SEVERAL_STATES * np.isin(sample, lower)
    return sample[best], {name: array[..., best] for name, array in out.items()}, unresolved[run]


def reproduction_numbers(
    model: Model,
    batch: Batch,
    *,
    infection: Infection | None = None,
    details: bool = False,
    thorough: bool = False,
) -> Reproduction:
    """R0 at the disease-free state that is stable without disease; of several, the largest R0."""
    infection = infection or infection_of(model)
    count = batch.count
    n = len(model.states) if details else 0
    m = len(infection.infected) if details else 0
    result = Reproduction(
        r0=np.empty(count),
        fault=np.full(count, Fault.UNDECIDED, np.int8),
        caveats=np.zeros(count, np.int8),
        state=np.full((n, count), np.nan),
        F=np.full((m, m, count), np.nan),
        V=np.full((m, m, count), np.nan),
        doubts={},
    )

    def keep(rows: Rows, out: dict[str, np.ndarray]) -> None:
        for name in result._fields[: 6 if details else 3]:
            getattr(result, name)[..., rows] = out[name]

    for window, block in batch.blocks(max(64, _BLOCK // len(infection.infected) ** 2)):
        index = np.arange(window.start, window.stop)
        for system, group in systems_at_start(model, block):
            parts = split_by_infection(system, infection)
            rows = index[group]
            where = window if isinstance(group, slice) else rows
            own = batch.take(where)
            if parts.affine:
                keep(where, _at_state(parts, own, None, details))
                rows = rows[result.fault[where] == Fault.UNDECIDED]
            if len(rows):
                result.fault[rows] = Fault.NO_DISEASE_FREE
                solved, out, unresolved = _searched(parts, batch.take(rows), details, thorough)
                keep(rows[solved], out)
                result.fault[rows[unresolved]] = Fault.UNRESOLVED
            for text, concerned in in_words(parts, own.values, result.caveats[where]):
                if np.any(concerned):
                    result.doubts.setdefault(text, np.zeros(count, bool))[where] = concerned
    result.r0[result.fault > 0] = np.nan
    return result
