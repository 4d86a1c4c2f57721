"""All the equilibria of one model, described for a reader."""

import warnings
from dataclasses import dataclass

import numpy as np

from sweep_engine.dynamics.equilibria.faces import MAX_FACES
from sweep_engine.dynamics.equilibria.large import NOT_SEARCHED
from sweep_engine.dynamics.equilibria.laws import conservation_laws, without_counters
from sweep_engine.dynamics.equilibria.stability import classify
from sweep_engine.dynamics.equilibria.sweep import Steady, survey
from sweep_engine.dynamics.equilibria.system import AutonomousSystem, one_sample, systems, tabulate
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.dynamics.equilibria.undefined import UNDEFINED_LIMIT, has_undefined_limit
from sweep_engine.errors import SweepWarning
from sweep_engine.model import ModelSource, load_model
from sweep_engine.system import features

_ENDLESS = 100


@dataclass(frozen=True, kw_only=True, repr=False)
class Equilibrium:
    """One equilibrium. Zero eigenvalues of conservation laws, counters and continua count in no verdict."""

    state: dict[str, float]  # NaN for a counter that goes on counting
    eigenvalues: tuple[complex, ...]  # by falling real part
    alpha_star: float  # stable exactly when the (largest) order is below this
    stable: bool  # at the model's own order
    kind: str  # node, focus, saddle, non-hyperbolic or non-smooth
    residual: float  # the largest |rate|
    polynomial: tuple[float, ...]  # 1, b1, b2, ... of the characteristic polynomial, without those zeros
    routh_hurwitz: bool  # whether all its roots have negative real parts: stability at order 1
    discriminant: float
    dimension: int  # of the continuum that it lies on, with conserved totals held; 0 if it is isolated
    free: tuple[str, ...]  # the states that vary along that continuum
    laws: tuple[str, ...]  # conservation laws, with the totals of the initial state

    def __repr__(self) -> str:
        point = ", ".join(f"{name}={x:.8g}" for name, x in self.state.items())
        verdict = f"{'stable' if self.stable else 'not stable'}, {self.kind}, alpha*={self.alpha_star:.6g}"
        extent = f", on a continuum of dimension {self.dimension}" if self.dimension else ""
        return f"<Equilibrium {point}: {verdict}{extent}>"


def _term_text(weight: float, state: str) -> str:
    factor = f"{abs(weight):.8g}*" if abs(abs(weight) - 1) > TOLERANCE.shown_law else ""
    return f"{'-' if weight < 0 else '+'} {factor}{state}"


def _law_texts(system: AutonomousSystem, values: dict[str, float]) -> tuple[str, ...]:
    laws = conservation_laws(system)
    rows = list[np.ndarray]()
    for row in [*laws.constant, *laws.weights(one_sample(values))[..., 0]]:
        rank = np.linalg.matrix_rank(np.array([*rows, row]), TOLERANCE.shown_law)
        if len(rows) < min(rank, len(laws)):
            rows.append(row)
    texts = []
    for row in rows:
        terms = (_term_text(weight, state) for state, weight in zip(system.states, row) if weight)
        total = row @ tabulate(system.starts, one_sample(values))[:, 0]
        texts.append(f"{' '.join(terms).removeprefix('+ ')} = {total:.10g}")
    return tuple(texts)


def _describe(
    found: Steady, system: AutonomousSystem, values: dict[str, float], laws: tuple[str, ...]
) -> Equilibrium:
    names = system.outline.states
    counted = found.eigenvalues[found.neutral :]
    order = 1.0 if system.orders is None else tabulate(system.orders, one_sample(values)).max()
    if len(counted) and len(set(system.orders or ())) > 1:
        # With mixed orders the sector is the one that gives the eigenvalues the margin that alpha* has.
        order *= abs(np.angle(counted)).min() / (np.pi / 2) / found.alpha_star if found.alpha_star else 1
    gaps = (counted[:, None] - counted)[np.triu_indices(len(counted), 1)]
    with np.errstate(all="ignore"):
        discriminant = float(np.prod(gaps**2).real)
    return Equilibrium(
        state=dict(zip(names, (found.state + 0.0).tolist())),
        eigenvalues=tuple(sorted(found.eigenvalues.tolist(), key=lambda z: (-z.real, -z.imag))),
        alpha_star=float(found.alpha_star),
        stable=bool(found.stable),
        kind=classify(counted, order),
        residual=float(abs(system.rhs(found.state[system.places], values)).max()),
        polynomial=tuple((np.atleast_1d(np.poly(counted)).real + 0.0).tolist()),
        routh_hurwitz=bool((counted.real < 0).all()),
        discriminant=discriminant,
        dimension=int(found.dimension),
        free=tuple(name for name, varies in zip(names, found.free) if varies),
        laws=laws,
    )


def equilibria(model: ModelSource) -> list[Equilibrium]:
    """Every equilibrium that a search of each face finds, those with the fewest non-zero states first.

    No starting guess is needed. A numerical search cannot prove that the list is complete.
    """
    model = load_model(model)
    features.EQUILIBRIA.require_and_warn(model.system)
    found, unresolved, partial = survey(model, one_sample(model.values), thorough=True)
    if unresolved.any():
        warnings.warn(
            "this list fails a check: the indices of the equilibria do not add up as they must in a bounded "
            "flow, or a total that seemed conserved is not. An equilibrium is probably missing.",
            SweepWarning,
            stacklevel=2,
        )
    if has_undefined_limit(model, one_sample(model.values)).any():
        warnings.warn(f"{UNDEFINED_LIMIT}.", SweepWarning, stacklevel=2)
    if partial:
        warnings.warn(f"{NOT_SEARCHED}.", SweepWarning, stacklevel=2)
    elif not found.complete.all():
        warnings.warn(
            f"equilibria may lie on more than {MAX_FACES} faces (sets of non-zero states), "
            "and only some of these were searched.",
            SweepWarning,
            stacklevel=2,
        )
    if np.unique(found.state != 0, axis=1, return_counts=True)[1].max(initial=0) > _ENDLESS:
        warnings.warn(
            f"more than {_ENDLESS} equilibria have the same non-zero states. There may be infinitely many, "
            "as with a periodic term, and these are only some.",
            SweepWarning,
            stacklevel=2,
        )
    system = without_counters(next(systems(model, one_sample(model.values)))[0])
    laws = _law_texts(system, model.values)
    present = found.state != 0
    order = np.lexsort([*found.state[::-1], *~present[::-1], present.sum(0)])
    return [_describe(found.where(k), system, model.values, laws) for k in order]
