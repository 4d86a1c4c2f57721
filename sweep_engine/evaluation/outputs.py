"""Computes named outputs for a batch: each term once, one solve for all, and a status for every sample."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends import Program, SampleFunction
from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation import grammar
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.functions import FUNCTIONS, never_is_last
from sweep_engine.evaluation.likelihood.observations import Observations
from sweep_engine.evaluation.terms import Term, Terms, combined, first_cause, for_all
from sweep_engine.evaluation.time_terms import TimeTerms
from sweep_engine.evaluation.tracks import Paths
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.cancellation import subtracts
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.batches.solution import Solution, cancels
from sweep_engine.solvers.doubts import TEXTS, Doubt
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.solvers.solver import Solver
from sweep_engine.status import Status

RESERVED = ("sample", "status", "method", "steps")


@dataclass(frozen=True, kw_only=True)
class Results:
    outputs: dict[str, Term]  # NaN wherever the status is not OK
    status: np.ndarray  # each sample's first cause
    solution: Solution | None
    paths: Paths  # empty unless times are saved

    @property
    def findings(self) -> Findings:
        return Findings.of(self.outputs, self.solution)


def _screened(model: Model, batch: Batch) -> tuple[Batch, np.ndarray]:
    """Samples that cannot be computed get a status, and the model's own values to stand in for theirs."""
    bad = np.zeros(batch.count, bool)
    for x in batch.values.values():
        if not np.isfinite(x).all():
            bad |= ~np.isfinite(x)
    for order in evaluate(dict.fromkeys(model.orders or ()), batch.values):
        bad |= ~((order > 0) & (order <= 1))
    if bad.any():
        batch = dataclasses.replace(
            batch, values={name: np.where(bad, model.values[name], x) for name, x in batch.values.items()}
        )
    return batch, bad * np.int8(Status.INVALID_INPUT)


class Outputs:
    """Checked once against a model, then computed for any number of batches."""

    def __init__(self, model: Model, outputs: Mapping[str, Expr]) -> None:
        self.model = model
        self.observations: Observations | None = None  # those that its texts were read with
        self.formulas = dict[str, Expr]()
        self.terms = dict[str, list[Expr]]()
        for name, output in outputs.items():
            self.formulas[name], self.terms[name] = grammar.split(model, output)
        self.never_is_last = [name for name, output in outputs.items() if never_is_last(output)]
        calls = dict.fromkeys(term for terms in self.terms.values() for term in terms)
        self.functions = [FUNCTIONS[call.op] for call in calls]
        self.left_out = {call: FUNCTIONS[call.op].support.notes(model.system) for call in calls}
        groups: dict[tuple[type[Terms], Expr | None], list[Expr]] = {}
        for call, function in zip(calls, self.functions):
            groups.setdefault((function.terms, None if function.terms.shares_work else call), []).append(call)
        # These stand apart, since their solve also gives the trajectories, even where there are none of them.
        self.over_time = TimeTerms(model, groups.pop((TimeTerms, None), []), Outputs)
        self.others = [terms(model, group, Outputs) for (terms, _), group in groups.items()]

    @classmethod
    def parse(
        cls, model: Model, texts: Mapping[str, Any], observations: Observations | None = None
    ) -> Outputs:
        parsed = {}
        for name, text in texts.items():
            with located(f"outputs.{name}"):
                if name in RESERVED or not str(name).strip():
                    raise SweepError(f"an output needs a name other than {', '.join(RESERVED)}.")
                parsed[name] = grammar.with_data(grammar.parse_output(model, text), observations)
        try:
            outputs = cls(model, parsed)
        except SweepError:
            for name, output in parsed.items():  # so that the fault is reported under its own name
                with located(f"outputs.{name}"):
                    cls(model, {name: output})
            raise
        outputs.observations = observations
        return outputs

    @property
    def timed(self) -> list[str]:
        """The outputs that need a solve up to t_end."""
        calls = {call for x in (self.over_time, *self.others) if x.needs_t_end for call in x.calls}
        return [name for name, terms in self.terms.items() if not calls.isdisjoint(terms)]

    def solves(self, options: SolveOptions) -> bool:
        return bool(self.timed or options.save)

    def check(self, options: SolveOptions, values: Values) -> None:
        """Refuses options that no sample could be solved with."""
        if self.solves(options):
            if options.t_end is None:
                needy = f"the output '{self.timed[0]}'" if self.timed else "save"
                raise SweepError(
                    f"t_end is missing, and {needy} needs it. Give the time at which the solve ends."
                )
            self.over_time.check(options, values)
        for terms in self.others:
            terms.check(options, values)

    def solver(self, options: SolveOptions) -> Solver:
        return self.over_time.solver(options)

    def paths(self, solution: Solution | None, batch: Batch, options: SolveOptions) -> Paths:
        if not solution or solution.saved is None:
            return {}
        return self.over_time.tracks(options).paths(solution.saved, options.saved_times, batch.values)

    def _doubting_differences(self, name: str, output: Term, values: Values, options: SolveOptions) -> Term:
        """Such as max(I) - min(I) of a state at rest."""
        solved = [grammar.label(term) for term in self.terms[name] if term in self.over_time.reductions]
        if not subtracts(self.formulas[name], solved):
            return output
        terms = evaluate(magnitudes([self.formulas[name]], solved), values)[0]
        text = TEXTS[Doubt.CANCELS]
        rows = output.doubts.get(text, False) | cancels(output.value, terms, options.rtol)
        return output._replace(doubts={**output.doubts, text: rows})

    def compute(self, batch: Batch, options: SolveOptions) -> Results:
        batch, invalid = _screened(self.model, batch)
        known = dict[Expr, Term]()
        solution = None
        if self.over_time.calls or options.save:
            known, solution = self.over_time.solved(batch, options)
            if solution.saved is not None and invalid.any():
                solution.saved[..., invalid != 0] = np.nan
        for terms in self.others:
            known |= terms.compute(batch, options)
        for call, notes in self.left_out.items():
            known[call] = known[call]._replace(doubts={**known[call].doubts, **for_all(batch, *notes)})
        values = {**batch.values, **{grammar.label(term): x.value for term, x in known.items()}}
        outputs = {}
        for name, value in zip(self.formulas, evaluate(self.formulas.values(), values)):
            parts = [known[term] for term in self.terms[name]]
            output = _finished(value, invalid, parts, batch.count)
            outputs[name] = self._doubting_differences(name, output, values, options)
        # First times come first, so that an analysis can tell their `never` from their failure.
        causes = [invalid, *(outputs[name].status for name in [*self.never_is_last, *outputs])]
        causes += [solution.status] if solution and options.save else []
        return Results(
            outputs=outputs,
            status=first_cause(causes, batch.count),
            solution=solution,
            paths=self.paths(solution, batch, options),
        )

    def differentiate(self, batch: Batch, options: SolveOptions, direction: Values) -> dict[str, Term]:
        """The derivative of each output along a direction in the inputs, by forward mode."""
        if self.others:
            other = self.others[0].calls[0]
            hint = " For R0 there is elasticity(parameter)." if other.op == "R0" else ""
            raise SweepError(f"a local sensitivity is taken of outputs over time, not of {other.op}.{hint}")
        batch, invalid = _screened(self.model, batch)
        solution = self.solver(options).solve(batch, direction)
        assert solution.derivatives is not None
        known = self.over_time.read(solution, batch, options)
        names = list(self.model.values)
        columns = [*(batch.values[name] for name in names), *solution.values]
        columns += [*(direction.get(name, 0.0) for name in names), *solution.derivatives]
        out = {}
        for name, formula in self.formulas.items():
            chain = _chain_rule(formula, [*names, *map(grammar.label, self.over_time.reductions)])
            slope = batch.backend.run(chain, columns, batch.count)["slope"]
            out[name] = _finished(slope, invalid, [known[term] for term in self.terms[name]], batch.count)
        return out


def _finished(value: Any, invalid: np.ndarray, parts: list[Term], count: int) -> Term:
    term = combined(np.broadcast_to(np.asarray(value, float), count), parts, count)
    status = first_cause([invalid, term.status], count)
    if not (finite := np.isfinite(term.value)).all():
        status = np.where((status == Status.OK) & ~finite, Status.NON_FINITE, status).astype(np.int8)
    value = np.where(status == Status.OK, term.value, np.nan) if status.any() else term.value.copy()
    return term._replace(value=value, status=status)


def _chain_rule(formula: Expr, names: list[str]) -> Program:
    def build() -> SampleFunction:
        import jax
        import jax.numpy as jnp

        def value(x: Any) -> Any:
            return jnp.asarray(evaluate([formula], dict(zip(names, x)), jnp)[0], float)

        return lambda both: {"slope": jax.jvp(value, (both[: len(names)],), (both[len(names) :],))[1]}

    return Program(key=("chain rule", formula, names), inputs=2 * len(names), build=build)
