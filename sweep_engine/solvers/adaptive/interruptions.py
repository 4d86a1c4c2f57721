"""Events in the adaptive loop: a step ends where a condition turns true, and the states jump at a stop."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.numerics.arrays import Array
from sweep_engine.numerics.branching import choose, larger, rarely, vector
from sweep_engine.solvers.adaptive.flow import Flow
from sweep_engine.solvers.adaptive.progress import Progress, Trial
from sweep_engine.solvers.adaptive.scales import Scales
from sweep_engine.solvers.adaptive.stepper import Stepper
from sweep_engine.solvers.adaptive.wide import Wide, evaluate_wide, narrow
from sweep_engine.solvers.equations import Equations
from sweep_engine.solvers.events.firing import Events, Reader
from sweep_engine.solvers.events.hybrid import is_counter
from sweep_engine.solvers.events.triggers import first_turn
from sweep_engine.solvers.landmarks import gaps_of

_LEAST_SHARE = 1e-3
_DIED_AWAY = 1e-4  # of a state


class Interruptions:
    def __init__(self, flow: Flow, stepper: Stepper) -> None:
        self.flow = flow
        self.stepper = stepper
        self.events = Events(flow.equations)

    def _holds(self, p: Progress, t: Array, z: Array) -> Array:
        y = self.flow.states(t, z, p.frame.scales)
        return self.flow.equations.as_written(self.events.conditions, t, y, p.frame.middle) != 0

    def _speeds(self, p: Progress) -> Array:
        """For each condition: how fast its gaps move."""

        def speed(condition: Expr) -> Array:
            gaps = [gap for node in ex.walk([condition]) for gap in gaps_of(node)]

            def at(t: Array, z: Array) -> Array:
                y = self.flow.states(t, z, p.frame.scales)
                return self.flow.equations.as_written(gaps, t, y, p.frame.middle)

            return abs(jax.jvp(at, (p.t, p.z), (jnp.ones(()), p.slope))[1]).sum()

        return lax.stop_gradient(vector(map(speed, self.events.conditions)))

    def until_a_turn(self, trial: Trial, good: Array, finest: Array) -> tuple[Trial, Array]:
        """The trial up to the first condition that turns true, and the share of it to take again, or 1.

        A method that cannot cut a step takes one that ends within rtol past the turn.
        """
        p, attempt, h = trial.before, trial.attempt, trial.h
        assert p.agenda
        held = p.agenda.holds
        turns = good & (self._holds(p, p.t + h, attempt.y) & ~held).any()

        def cut(whole: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            dense = attempt.dense()

            def z_at(theta: Array) -> Array:
                return self.stepper.interpolate(dense, theta)

            def point_at(theta: Array) -> tuple[Array, Array]:
                return p.t + theta * h, self.flow.states(p.t + theta * h, z_at(theta), p.frame.scales)

            theta = first_turn(self.events, held, point_at, p.frame.middle)
            z, rise = jax.jvp(z_at, (theta,), (jnp.ones(()),))
            return choose(theta < 1, (theta, z, rise / h), whole)

        theta, z, slope = rarely(turns, cut, (jnp.ones(()), attempt.y, attempt.slope))
        if not self.stepper.can_cut_steps:
            rtol = self.flow.equations.settings.rtol
            again = larger(theta * (1 + 0.5 * rtol), _LEAST_SHARE)
            return trial, lax.stop_gradient(jnp.where((theta < 1 - rtol) & (p.h > finest), again, 1.0))
        shortened = attempt._replace(y=z, slope=slope)
        return trial._replace(
            attempt=shortened, h=theta * h, last=trial.last & (theta == 1), kept=theta
        ), jnp.ones(())

    def after_step(self, p: Progress, good: Array) -> Progress:
        """Notes the conditions that have ended. One that has begun is left for `jumped` to find."""
        assert p.agenda and p.rhythm
        holds = jnp.where(good, self._holds(p, p.t, p.z), p.agenda.holds)
        turned = holds & ~p.agenda.holds
        rhythm, crowded = rarely(
            turned.any(), lambda x: x[0].after(turned, p.t, self._speeds(p)), (p.rhythm, jnp.zeros((), bool))
        )
        agenda = p.agenda._replace(holds=p.agenda.holds & holds, endless=p.agenda.endless | crowded)
        return p._replace(agenda=agenda, rhythm=rhythm, struck=turned.any())

    def outlasts_its_pile(self, p: Progress, before: Array, after: Array) -> Array:
        """Whether an event of a passing pile-up still changes something, as then all the rest would."""
        if not p.rhythm:
            return False
        problem = self.flow.problem
        read = ex.names_in([*(x.expression for x in problem.reductions), *problem.increments])
        matters = np.array([not is_counter(state) or state in read for state in problem.system.states])
        changed = matters & (abs(after - before) > _DIED_AWAY * abs(before))
        return (p.rhythm.passing & (p.rhythm.latest == p.t)).any() & changed.any()

    def _wide_reader(self, equations: Equations, t: Array) -> Reader:
        def values(roots: Any, y: Wide, moment: Array = t) -> Wide:
            wide = {state: Wide(m, e) for state, m, e in zip(equations.system.states, *y)}
            return evaluate_wide(roots, equations.known(t, (), moment), wide)

        return Reader(
            values=values,
            conditions=lambda y, moment: self.events.reader(equations, t).conditions(narrow(y), moment),
        )

    def jumped(self, p: Progress, due: Array) -> tuple[Progress, Array]:
        """After the events of this instant, and whether there were any. `due` counts those at given times."""
        assert p.agenda
        flow = self.flow
        agenda = p.agenda
        old = p.frame.scales

        def acted(equations: Equations, z: Array) -> Any:
            if old is None:
                return self.events.act(
                    agenda, due, z[: flow.n], self.events.reader(equations, p.t), p.t, p.frame.middle
                )
            y = old.states(p.t, z[: flow.n])
            return self.events.act(agenda, due, y, self._wide_reader(equations, p.t), p.t, p.frame.middle)

        after, y, fired = acted(flow.equations, p.z)
        new = old and Scales.around(p.t, y, flow.proportional)

        def entries(y: Any, z: Array) -> Array:
            return jnp.append(new.mantissas(y) if new else y, z[flow.n : flow.plain_size])

        z = entries(y, p.z)
        if flow.direction is not None:
            z = jnp.append(z, flow.variation(lambda equations, z: entries(acted(equations, z)[1], z), p.z))
        frame = p.frame._replace(
            scales=choose(fired, new, old), held=None if p.frame.held is None else p.frame.held & ~fired
        )
        return p._replace(z=jnp.where(fired, z, p.z), frame=frame, agenda=after), fired
