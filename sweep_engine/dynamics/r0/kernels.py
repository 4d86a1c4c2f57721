"""One sample's disease-free state, F and V, and their derivatives, as kernels."""

import jax.numpy as jnp
import numpy as np

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.system import Kernel
from sweep_engine.dynamics.r0.caveats import caveats_at
from sweep_engine.dynamics.r0.disease_free import Split
from sweep_engine.dynamics.r0.next_generation import Fault, first_fault, radius
from sweep_engine.dynamics.r0.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import along, by_column
from sweep_engine.numerics.linear import factor, jacobian, solve, structural
from sweep_engine.numerics.perron import m_matrix_inverse

_MAX_IN_KERNEL = 8  # infected states; larger matrices are handed to the host


def _placed(array: Array, places: np.ndarray, rows: Array) -> Array:
    """`array.at[places].set(rows)`, whose own derivative the lanes backend cannot take."""
    source = np.arange(len(array))
    source[places] = len(array) + np.arange(len(places))
    return jnp.concatenate([array, rows])[source]


def _column(split: Split, values: Values, state: Array, e: Array) -> tuple[Array, Array]:
    """F e and V e, each (infected,), at a disease-free `state` over all the model's states."""
    whole = split.whole
    places = split.places
    none = jnp.zeros(len(e))

    def rates(y: Array, around: Array) -> Array:
        x = _placed(around, places, y)
        if whole.opaque:
            return whole.rhs(x, values, jnp)[places]
        return whole.at([whole.rates[k] for k in places], x, values, jnp)

    J = along(lambda y: rates(y, state), none, e)
    if split.terms is None:
        emptied = jnp.where(np.isin(whole.states, split.susceptible), 0.0, state)
        V = -along(lambda y: rates(y, emptied), none + TOLERANCE.trace, e)
        return J + V, V
    F = along(lambda y: whole.at(split.terms or (), _placed(state, places, y), values, jnp), none, e)
    return F, F - J


def _leaks(split: Split, values: Values, state: Array) -> Array:
    """Whether infection appears where there is none, at this state or with every other state filled."""
    whole = split.whole
    places = split.places
    filled = _placed(
        state + TOLERANCE.fill_share * abs(state).max() + TOLERANCE.fill_floor, places, jnp.zeros(len(places))
    )
    found = False
    for x in (state, filled):
        noise = (
            0.0
            if whole.opaque
            else TOLERANCE.leak * whole.at([whole.magnitudes[k] for k in places], x, values, jnp)
        )
        found = found | (abs(whole.rhs(x, values, jnp)[places]) > noise).any()
    return found


def _affine_state(split: Split, values: Values) -> tuple[Array, Array]:
    """The solution of A x + b = 0, and a Fault.

    Where nothing off the diagonal of A is negative, it is stable, at any order, exactly when -A has
    positive pivots. With laws of positive weights it is enough that the states they leave have.
    """
    free = split.free
    laws = split.laws
    n = len(free.states)
    pivots = np.array(laws.pivots, int)
    if not n:
        return jnp.zeros(0), 0.0
    A = jacobian(lambda x: free.rhs(x, values, jnp), jnp.zeros(n))
    b = free.rhs(jnp.zeros(n), values, jnp)
    direct = (np.eye(n, dtype=bool) | (A >= 0)).all() & bool((laws.constant >= 0).all())
    rest = np.setdiff1d(range(n), pivots)
    inverse, stable = structural(lambda M: m_matrix_inverse(-M, jnp))(A[np.ix_(rest, rest)])
    if len(laws):
        totals = laws.constant @ free.at(free.starts, jnp.zeros(n), values, jnp)
        x = solve(factor(_placed(A, pivots, laws.constant)), _placed(-b, pivots, totals))
        x = jnp.where(abs(x) < TOLERANCE.empty_state * abs(totals).max(), 0.0, x)
        # The rates that the laws stand in for must vanish too, or the laws do not hold for this sample.
        unlawful = (abs(A @ x + b)[pivots] > TOLERANCE.kept_law * (abs(A) @ abs(x) + abs(b)).sum()).any()
        direct &= ~unlawful
    else:
        x = structural(jnp.matmul)(inverse, b)
    feasible = (x >= 0).all() | (not free.outline.nonnegative)
    # A singular A may have a line of solutions, which the search can tell.
    clearly_unstable = ~stable & (abs(x).sum() < TOLERANCE.huge) & (not len(laws))
    tests = [
        (~direct, Fault.UNDECIDED),
        (clearly_unstable | stable & ~feasible, Fault.NO_DISEASE_FREE),
        (~jnp.asarray(stable), Fault.UNDECIDED),
    ]
    return x, first_fault(tests, 0.0, jnp)


def reproduction(split: Split, entered: list[int], *, direct: bool, details: bool) -> Kernel:
    """With `direct` an affine disease-free state is solved for; else it is the extra inputs."""

    def compute(values: Values, extra: Array) -> dict[str, Array]:
        x, fault = _affine_state(split, values) if direct else (extra, 0.0)
        state = split.free.whole(x, values, jnp)
        Ft, Vt = by_column(lambda e: _column(split, values, state, e), len(split.infected))
        tests = [
            (_leaks(split, values, state), Fault.NOT_INVARIANT),
            (
                (state == 0).all() & jnp.isnan(split.whole.rhs(state, values, jnp)).any(),
                Fault.NO_DISEASE_FREE,
            ),
        ]
        out = {"fault": jnp.where(fault > 0, fault, first_fault(tests, 0.0, jnp))}
        if len(Ft) <= _MAX_IN_KERNEL:
            out["r0"], late = structural(lambda F, V: radius(F, V, entered, jnp))(Ft.T, Vt.T)
            out["fault"] = jnp.where(out["fault"] > 0, out["fault"], late)
        out["caveats"] = caveats_at(split, state, jnp)
        if details:
            out["state"] = state
        if details or len(Ft) > _MAX_IN_KERNEL:
            out |= {"Ft": Ft, "Vt": Vt}
        return out

    return compute


def variation(split: Split) -> Kernel:
    """How the disease-free equations, and the columns of F and V, change along a direction.

    The extra inputs are the disease-free state, its change, and the change in the inputs.
    """
    free = split.free
    names = list(split.free.outline.inputs)
    n = len(free.states)

    def compute(values: Values, extra: Array) -> dict[str, Array]:
        point = extra[:n], values
        direction = extra[n : 2 * n], {name: extra[2 * n + k] for k, name in enumerate(names)}

        def equations(at: tuple[Array, Values]) -> tuple[Array, Array]:
            return free.rhs(at[0], at[1], jnp), free.at(free.starts, at[0], at[1], jnp)

        def column(e: Array) -> Array:
            return along(lambda at: _column(split, at[1], free.whole(at[0], at[1], jnp), e), point, direction)

        changes = (
            *structural(lambda: along(equations, point, direction))(),
            *by_column(column, len(split.infected)),
        )
        return dict(zip(("rates", "starts", "Ft", "Vt"), changes))

    return compute
