"""One sample's disease-free state, F and V, and their derivatives, as kernels."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.dynamics.infection import Split
from sweep_engine.dynamics.newton import Kernel
from sweep_engine.dynamics.next_generation import Fault, first_fault, radius
from sweep_engine.dynamics.system import Values
from sweep_engine.numerics.linear import factor, jacobian, solve, structural
from sweep_engine.numerics.perron import m_matrix_inverse

_MAX_IN_KERNEL = 8  # infected states; larger matrices are handed to the host
_TRACE = 1e-100  # of infection, which keeps S*I/N defined where S is taken away


def _matrices(split: Split, values: Values, state: Any) -> tuple[Any, Any]:
    whole, places = split.whole, split.places

    def rates(y: Any, around: Any) -> Any:
        return whole.rhs(around.at[places].set(y), values, jnp)[places]

    none = jnp.zeros(len(places))
    J = jacobian(lambda y: rates(y, state), none)
    if split.terms is None:
        emptied = jnp.where(np.isin(whole.states, split.susceptible), 0.0, state)
        V = -jacobian(lambda y: rates(y, emptied), none + _TRACE)
        return J + V, V
    F = jacobian(lambda y: whole.at(split.terms or (), state.at[places].set(y), values, jnp), none)
    return F, structural(jnp.subtract)(F, J)


def _leaks(split: Split, values: Values, state: Any) -> Any:
    """Whether infection appears where there is none, at this state or at one with every other state filled."""
    whole, places = split.whole, split.places
    filled = (state + 0.01 * abs(state).max() + 1e-9).at[places].set(0.0)
    found = False
    for x in (state, filled):
        noise = (
            0.0 if whole.opaque else 1e-12 * whole.at([whole.magnitudes[k] for k in places], x, values, jnp)
        )
        found = found | (abs(whole.rhs(x, values, jnp)[places]) > noise).any()
    return found


def _affine_state(split: Split, values: Values) -> tuple[Any, Any]:
    """The solution of A x + b = 0, and a Fault.

    Where nothing off the diagonal of A is negative, it is stable, at any order, exactly when -A has
    positive pivots. With laws of positive weights it is enough that the states they leave have.
    """
    free, laws = split.free, split.laws
    n, pivots = len(free.states), np.array(laws.pivots, int)
    if not n:
        return jnp.zeros(0), 0.0
    A, b = jacobian(lambda x: free.rhs(x, values, jnp), jnp.zeros(n)), free.rhs(jnp.zeros(n), values, jnp)
    cooperative = (np.eye(n, dtype=bool) | (A >= 0)).all() & bool((laws.constant >= 0).all())
    rest = np.setdiff1d(range(n), pivots)
    inverse, stable = structural(lambda M: m_matrix_inverse(-M, jnp))(A[np.ix_(rest, rest)])
    if len(laws):
        totals = laws.constant @ free.at(free.starts, jnp.zeros(n), values, jnp)
        x = solve(factor(A.at[pivots].set(laws.constant)), (-b).at[pivots].set(totals))
        x = jnp.where(abs(x) < 1e-14 * abs(totals).max(), 0.0, x)
    else:
        x = structural(jnp.matmul)(inverse, b)
    feasible = (x >= 0).all() | (not free.model.nonnegative)
    # A singular A may have a line of solutions, which the search can tell.
    clearly_unstable = ~stable & (abs(x).sum() < 1e300) & (not len(laws))
    tests = [
        (~cooperative, Fault.UNDECIDED),
        (clearly_unstable | stable & ~feasible, Fault.NO_DISEASE_FREE),
        (~jnp.asarray(stable), Fault.UNDECIDED),
    ]
    return x, first_fault(tests, 0.0, jnp)


def reproduction(split: Split, entered: list[int], *, direct: bool, details: bool) -> Kernel:
    """With `direct` an affine disease-free state is solved for; else it is the extra inputs."""

    def compute(values: Values, extra: Any) -> dict[str, Any]:
        x, fault = _affine_state(split, values) if direct else (extra, 0.0)
        state = split.free.whole(x, values, jnp)
        F, V = _matrices(split, values, state)
        tests = [
            (_leaks(split, values, state), Fault.NOT_INVARIANT),
            ((state == 0).all() & jnp.isnan(F).any(), Fault.NO_DISEASE_FREE),
        ]
        out = {"fault": jnp.where(fault > 0, fault, first_fault(tests, 0.0, jnp))}
        if len(F) <= _MAX_IN_KERNEL:
            out["r0"], late = structural(lambda F, V: radius(F, V, entered, jnp))(F, V)
            out["fault"] = jnp.where(out["fault"] > 0, out["fault"], late)
        if details:
            out["state"] = state
        if details or len(F) > _MAX_IN_KERNEL:
            out |= {"F": F, "V": V}
        return out

    return compute


def variation(split: Split) -> Kernel:
    """How F and V change along a direction in the inputs, while the disease-free state follows.

    The extra inputs are that state, the direction, and the weights of the laws with their own change.
    """
    free, names = split.free, list(split.free.model.values)
    n, pivots = len(free.states), np.array(split.laws.pivots, int)

    def compute(values: Values, extra: Any) -> dict[str, Any]:
        x, direction, both = jnp.split(extra, [n, n + len(names)])
        weights, weights_change = both.reshape(2, len(pivots), n)
        tangent = dict(zip(names, direction))

        def equations(y: Any, inputs: Values, w: Any) -> Any:
            return free.rhs(y, inputs, jnp).at[pivots].set(w @ (y - free.at(free.starts, y, inputs, jnp)))

        def matrices(y: Any, inputs: Values) -> Any:
            return _matrices(split, inputs, free.whole(y, inputs, jnp))

        dx = x
        if n:
            push = jax.jvp(lambda p, w: equations(x, p, w), (values, weights), (tangent, weights_change))[1]
            dx = solve(factor(jacobian(lambda y: equations(y, values, weights), x)), -push)
        dF, dV = structural(lambda *xs: jax.jvp(matrices, xs[:2], xs[2:])[1])(x, values, dx, tangent)
        return {"dF": dF, "dV": dV}

    return compute
