"""What a kernel does at the saved times: it keeps a row there, adds to a sum, or both.

A row holds the states and then the increments, unless the problem names other expressions for it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import vector
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.problem import ROW, increment_name, total_name
from sweep_engine.solvers.reductions import SUMMED, Reduction


class _Tally(NamedTuple):
    index: Array
    totals: Array  # of the increments so far
    sums: Array


class Saved(NamedTuple):
    carry: Any
    results: dict[str, Array]  # `saved`, unless no rows are kept
    sums: dict[Reduction, Array]


def through_saves(
    equations: Equations, advance: Callable[..., Any], state_at: Callable[..., Any], carry: Any
) -> Saved:
    """Advances to each saved time in turn. After a list of times, one more row holds the run's end."""
    problem = equations.problem
    save = problem.save
    t_end = equations.settings.t_end
    turns = save if isinstance(save, int) else equations.save_count + 1
    summed = list(dict.fromkeys(x for x in problem.reductions if x.kind == SUMMED))
    n = len(equations.start)

    def turn(both: tuple[_Tally, Any], listed: Any) -> tuple[Any, Any]:
        tally, carry = both
        time = tally.index * t_end / (turns - 1) if listed is None else listed
        time = jnp.where(tally.index == turns - 1, t_end, time)
        carry = advance(carry, time)
        y, increments = jnp.split(state_at(carry, time), [n])
        if problem.method.on_grid:  # which gives running totals
            increments = increments - tally.totals
        totals = tally.totals + increments
        known = equations.known(time, y, time) | {ROW: tally.index.astype(float)}
        for k, (increment, total) in enumerate(zip(increments, totals)):
            known |= {increment_name(k): increment, total_name(k): total}
        terms = vector(evaluate([x.expression for x in summed], known, jnp))
        sums = tally.sums + jnp.where(tally.index < equations.save_count, terms, 0.0)
        row = (
            jnp.append(y, increments) if problem.rows is None else vector(evaluate(problem.rows, known, jnp))
        )
        return (_Tally(index=tally.index + 1, totals=totals, sums=sums), carry), row if len(row) else None

    listed = None if isinstance(save, int) else np.array([*(save or ()), 0.0])
    first = _Tally(
        index=jnp.zeros((), int), totals=jnp.zeros(len(problem.increments)), sums=jnp.zeros(len(summed))
    )
    (tally, carry), rows = jax.lax.scan(turn, (first, carry), listed, length=turns)
    return Saved(
        carry=carry, results={} if rows is None else {"saved": rows}, sums=dict(zip(summed, tally.sums))
    )
