"""The equations of an equilibrium, and their derivatives, in forms that are free of units."""

from collections.abc import Callable

import jax.numpy as jnp

from sweep_engine.backends.batch import Values
from sweep_engine.dynamics.equilibria.system import AutonomousSystem
from sweep_engine.dynamics.equilibria.tolerances import TOLERANCE
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.columns import along, by_column

Balance = Callable[[Array], tuple[Array, Array]]


def balance_of(system: AutonomousSystem, values: Values, weights: Array, totals: Array) -> Balance:
    """x -> the rates and the laws' residuals, and the sizes of their terms. An opaque rate has no terms.

    `weights` is (laws, states) and `totals` is (laws,). Both results are (states + laws,).
    """

    def at(x: Array) -> tuple[Array, Array]:
        if system.opaque:
            size = abs(f := system.rhs(x, values, jnp))
        else:
            f, size = jnp.split(system.at([*system.rates, *system.magnitudes], x, values, jnp), 2)
        gap = weights @ x - totals
        extent = abs(weights) @ abs(x) + abs(totals)
        return jnp.concatenate([f, gap]), jnp.concatenate([size, extent])

    return at


def reciprocal(size: Array) -> Array:
    return jnp.where(size == 0, 0.0, 1 / size)


def in_units(change: Array, unit: Array, e: Array) -> Array:
    """A state of size 0 gives a column of zeros, even where the rates have no derivative."""
    size = unit @ e
    return jnp.where(size != 0, change * size, 0.0)


def log_equations(balance: Balance, x: Array) -> tuple[Array, Array]:
    """log(G/L)/2, and its columns of derivatives in log|x|."""
    f, size = balance(x)
    scale = reciprocal(size)
    r = f * scale
    gain = 1 + TOLERANCE.one_sided + r
    loss = 1 + TOLERANCE.one_sided - r
    weight = scale / (gain * loss)

    def column(e: Array) -> Array:
        df, dsize = along(balance, x, e)
        return in_units((df - r * dsize) * weight, x, e)

    return 0.5 * jnp.log(gain / loss), by_column(column, len(x))


def scaled_equations(balance: Balance, x: Array, unit: Array, per_capita: bool) -> tuple[Array, Array]:
    """f, or f/x, with each row divided by its size, and its columns of derivatives in x/unit."""
    f, size = balance(x)

    def change(e: Array) -> Array:
        return in_units(along(balance, x, e)[0], unit, e)

    def column(e: Array) -> Array:
        return (change(e) - jnp.pad(e, (0, len(f) - len(x))) * f if per_capita else change(e)) * scale

    scale = reciprocal(size + by_column(lambda e: abs(change(e)), len(x)).sum(0))
    return f * scale, by_column(column, len(x))


def equations_in_logarithms(system: AutonomousSystem, balance: Balance, x: Array) -> tuple[Array, Array]:
    return scaled_equations(balance, x, x, True) if system.opaque else log_equations(balance, x)


def balance_from(system: AutonomousSystem, values: Values, laws: int, extra: Array) -> Balance:
    """`extra` holds the laws' weights and then their totals."""
    count = laws * len(system.states)
    return balance_of(system, values, extra[:count].reshape(laws, len(system.states)), extra[count:])
