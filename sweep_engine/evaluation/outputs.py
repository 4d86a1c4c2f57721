"""Computes named outputs for a batch: each term once, one solve for all, and a status for every sample."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.backends import Program, SampleFunction
from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError, located
from sweep_engine.evaluation import grammar, time_terms
from sweep_engine.evaluation.derived import Change, Sensitivity
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.likelihood.observations import Observations
from sweep_engine.evaluation.likelihood.terms import Misfit, with_data
from sweep_engine.evaluation.quantities import solved_system
from sweep_engine.evaluation.terms import Term, combined, first_cause
from sweep_engine.evaluation.tracks import Paths, Tracks
from sweep_engine.expressions.algebra import magnitudes
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.cancellation import subtracts
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.batches.choice import check_method, first_method
from sweep_engine.solvers.batches.solution import Solution, cancels
from sweep_engine.solvers.batches.solver import Solver
from sweep_engine.solvers.doubts import TEXTS, Doubt
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import Status

RESERVED = ("sample", "status", "method", "steps")
_SINGULAR = (Status.NON_FINITE, Status.STEP_TOO_SMALL, Status.NO_CONVERGENCE)


@dataclass(frozen=True, kw_only=True)
class Results:
    outputs: dict[str, Term]  # NaN wherever the status is not OK
    status: np.ndarray  # each sample's first cause
    solution: Solution | None
    paths: Paths  # empty unless times are saved

    @property
    def findings(self) -> Findings:
        return Findings.of(self.outputs, self.solution)


@functools.lru_cache(maxsize=64)
def _tracks(model: Model, texts: tuple[tuple[str, str], ...]) -> Tracks:
    return Tracks(model, dict(texts))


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
        self.reductions: dict[Expr, Any] = {}
        self.derived: dict[Expr, Change | Sensitivity] = {}
        self.misfits: dict[Expr, Misfit] = {}
        for name, output in outputs.items():
            self.formulas[name], self.terms[name] = grammar.split(model, output)
            for term in self.terms[name]:
                if term.op in time_terms.SIGNATURES:
                    self.reductions[term] = time_terms.to_reduction(model, term)
                elif isinstance(term.value, Observations):
                    self.misfits[term] = Misfit(model, term)
                elif term.op in grammar.OF_OUTPUTS:
                    self.derived[term] = (Change if term.op == "change" else Sensitivity)(
                        model, term, Outputs
                    )
        every = list(dict.fromkeys(term for terms in self.terms.values() for term in terms))
        by_family = [(family, [x for x in every if x.op in family.SIGNATURES]) for family in grammar.FAMILIES]
        self.computations = [family.prepare(model, calls) for family, calls in by_family if calls]

    @classmethod
    def parse(
        cls, model: Model, texts: Mapping[str, Any], observations: Observations | None = None
    ) -> Outputs:
        parsed = {}
        for name, text in texts.items():
            with located(f"outputs.{name}"):
                if name in RESERVED or not str(name).strip():
                    raise SweepError(f"an output needs a name other than {', '.join(RESERVED)}.")
                parsed[name] = with_data(grammar.parse_output(model, text), observations)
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
        """The outputs that need a solve."""
        return [
            name
            for name, terms in self.terms.items()
            if any(x in self.reductions or x in self.derived and self.derived[x].inner.timed for x in terms)
        ]

    @property
    def first_times(self) -> list[str]:
        """The outputs that are a first time and no more, so that `never` lies beyond their values."""
        return [
            name
            for name, terms in self.terms.items()
            if [x.op for x in terms] == ["first_time"] and self.formulas[name].op == "name"
        ]

    def solves(self, options: SolveOptions) -> bool:
        return bool(self.timed or options.save)

    def check(self, options: SolveOptions, values: Values) -> None:
        """Refuses options that no sample could be solved with."""
        for misfit in self.misfits.values():
            misfit.check(options, values)
        if not self.solves(options):
            return
        if options.t_end is None:
            needy = f"the output '{self.timed[0]}'" if self.timed else "save"
            raise SweepError(
                f"t_end is missing, and {needy} needs it. Give the time at which the solve ends."
            )
        check_method(self.model.system, options, values)
        for reduction in self.reductions.values():
            time_terms.window(reduction, values, options.t_end)
        self.solver(options).invalid_rows(values)
        self.tracks(options).check(values, options.saved_times)
        for term in self.derived.values():
            term.check(options, values)

    def tracks(self, options: SolveOptions) -> Tracks:
        return _tracks(self.model, tuple(options.track.items()) if options.save else ())

    def solver(self, options: SolveOptions) -> Solver:
        return Solver(
            system=solved_system(self.model),
            reductions=tuple(self.reductions.values()),
            options=options,
            increments=self.tracks(options).increments,
        )

    def paths(self, solution: Solution | None, batch: Batch, options: SolveOptions) -> Paths:
        if not solution or solution.saved is None:
            return {}
        return self.tracks(options).paths(solution.saved, options.saved_times, batch.values)

    def _read(self, solution: Solution, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        return {
            term: time_terms.read(k, reduction, solution, batch, options.t_end or 0)
            for k, (term, reduction) in enumerate(self.reductions.items())
        }

    def _solved_apart(self, known: dict[Expr, Term], batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        """A term such as mean(S/I) can itself end a solve. Those samples are solved again with it apart."""
        apart = [[term] for term, x in self.reductions.items() if x.windowed and not x.plain]
        if not apart or len(known) == 1 or first_method(self.model.system, options).on_grid:
            return known
        failed = np.any([np.isin(x.status, _SINGULAR) for x in known.values()], axis=0)
        if not len(rows := np.flatnonzero(failed)):
            return known
        part = batch.take(rows)
        options = options.model_copy(update={"save": None})
        known = dict(known)
        for terms in filter(None, [[term for term in known if [term] not in apart], *apart]):
            reductions = tuple(self.reductions[term] for term in terms)
            solution = dataclasses.replace(self.solver(options), reductions=reductions).solve(part)
            for k, (term, reduction) in enumerate(zip(terms, reductions)):
                new = time_terms.read(k, reduction, solution, part, options.t_end or 0)
                known[term] = _with_rows(known[term], rows, new)
        return known

    def _doubting_differences(self, name: str, output: Term, values: Values, options: SolveOptions) -> Term:
        """Such as max(I) - min(I) of a state at rest."""
        solved = [grammar.label(term) for term in self.terms[name] if term in self.reductions]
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
        if self.reductions or options.save:
            solution = self.solver(options).solve(batch)
            known |= self._read(solution, batch, options)
            if solution.status.any():
                known = self._solved_apart(known, batch, options)
            if solution.saved is not None and invalid.any():
                solution.saved[..., invalid != 0] = np.nan
        for computation in self.computations:
            known |= computation(batch)
        known |= {term: misfit.compute(batch, options) for term, misfit in self.misfits.items()}
        for term, derived in self.derived.items():
            known[term] = derived.compute(batch, options.model_copy(update={"save": None}))
        values = {**batch.values, **{grammar.label(term): x.value for term, x in known.items()}}
        outputs = {}
        for name, value in zip(self.formulas, evaluate(self.formulas.values(), values)):
            parts = [known[term] for term in self.terms[name]]
            output = _finished(value, invalid, parts, batch.count)
            outputs[name] = self._doubting_differences(name, output, values, options)
        # First times come first, so that an analysis can tell their `never` from their failure.
        causes = [invalid, *(outputs[name].status for name in [*self.first_times, *outputs])]
        causes += [solution.status] if solution and options.save else []
        return Results(
            outputs=outputs,
            status=first_cause(causes, batch.count),
            solution=solution,
            paths=self.paths(solution, batch, options),
        )

    def differentiate(self, batch: Batch, options: SolveOptions, direction: Values) -> dict[str, Term]:
        """The derivative of each output along a direction in the inputs, by forward mode."""
        if other := next(
            (x for terms in self.terms.values() for x in terms if x not in self.reductions), None
        ):
            hint = " For R0 there is elasticity(parameter)." if other.op == "R0" else ""
            raise SweepError(f"a local sensitivity is taken of outputs over time, not of {other.op}.{hint}")
        batch, invalid = _screened(self.model, batch)
        solution = self.solver(options).solve(batch, direction)
        assert solution.derivatives is not None
        known = self._read(solution, batch, options)
        names = list(self.model.values)
        columns = [*(batch.values[name] for name in names), *solution.values]
        columns += [*(direction.get(name, 0.0) for name in names), *solution.derivatives]
        out = {}
        for name, formula in self.formulas.items():
            chain = _chain_rule(formula, [*names, *map(grammar.label, self.reductions)])
            slope = batch.backend.run(chain, columns, batch.count)["slope"]
            out[name] = _finished(slope, invalid, [known[term] for term in self.terms[name]], batch.count)
        return out


def _with_rows(term: Term, rows: np.ndarray, new: Term) -> Term:
    value = term.value.copy()
    status = term.status.copy()
    value[rows] = new.value
    status[rows] = new.status
    doubts = {}
    for text in {**term.doubts, **new.doubts}:
        doubts[text] = np.zeros(len(value), bool) | term.doubts.get(text, False)
        doubts[text][rows] = new.doubts.get(text, False)
    return Term(value=value, status=status, doubts=doubts, error=float(np.fmax(term.error, new.error)))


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
