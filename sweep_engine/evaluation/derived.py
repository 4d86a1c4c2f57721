"""Terms whose first argument is itself an output: `sensitivity` and `change`."""

from collections.abc import Sequence

import numpy as np

from sweep_engine.backends.batch import Batch, Values
from sweep_engine.errors import SweepError
from sweep_engine.evaluation import time_terms
from sweep_engine.evaluation.inputs import typical_size, with_inputs
from sweep_engine.evaluation.terms import Planner, Term, Terms, combined
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.arithmetic import evaluate
from sweep_engine.expressions.expression import Expr
from sweep_engine.model import Model
from sweep_engine.solvers.batches.choice import check_method
from sweep_engine.solvers.batches.solution import cancels
from sweep_engine.solvers.doubts import TEXTS, Doubt
from sweep_engine.solvers.options import SolveOptions


class Sensitivity(Terms):
    """`sensitivity(output, p)`: the derivative of the output with respect to an input."""

    needs_t_end = True
    shares_work = False

    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        (call,) = calls
        if len(call.args) != 2 or call.args[1].op != "name":
            raise SweepError("write sensitivity(output, parameter), as in sensitivity(max(I), beta).")
        self.name = model.input_name(call.args[1].value)
        self.inner = plan(with_inputs(model, [self.name]), {"": call.args[0]})
        if any(x.reads_data for x in self.inner.functions):
            raise SweepError(
                "sensitivity(...) does not take log_likelihood() or sse(). `sweep fit` has their profiles."
            )
        if not self.inner.over_time.reductions:
            raise SweepError(
                "sensitivity(...) takes an output over time. For R0 there is elasticity(parameter)."
            )

    def check(self, options: SolveOptions, values: Values) -> None:
        values = {**self.inner.model.values, **values}
        self.inner.check(options, values)
        check_method(self.inner.model.system, options, values, {self.name: 1.0})

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        options = options.model_copy(update={"save": None})
        value = evaluate([self.model.expression(ex.name(self.name))], batch.values)[0]
        batch = batch.with_values({self.name: value})
        size = typical_size(value)
        slope = self.inner.differentiate(batch, options, {self.name: size})[""]
        return {self.calls[0]: slope._replace(value=slope.value / size)}


class Change(Terms):
    """`change(output, p=value, ...)`: 100 (output - baseline) / |baseline|, which has those values."""

    shares_work = False

    def __init__(self, model: Model, calls: Sequence[Expr], plan: Planner) -> None:
        super().__init__(model, calls, plan)
        (call,) = calls
        keywords = [arg for arg in call.args if arg.op == "keyword"]
        if not keywords or call.args[0].op == "keyword":
            raise SweepError("name the output and then its baseline, as in change(integral(I), xi=0).")
        advice = "A baseline value must be a number or an expression of parameters."
        self.settings = {
            model.input_name(x.value): time_terms.constant_in_time(model, x.args[0], advice) for x in keywords
        }
        self.inner = plan(model, {"": call.args[0]})
        self.needs_t_end = bool(self.inner.timed)
        same_inputs = all(name in model.values for name in self.settings)
        self.baseline = (
            self.inner if same_inputs else plan(with_inputs(model, self.settings), {"": call.args[0]})
        )

    def _changed(self, values: Values) -> Values:
        return dict(zip(self.settings, evaluate(self.settings.values(), values)))

    def check(self, options: SolveOptions, values: Values) -> None:
        self.inner.check(options, values)
        if self.baseline.timed:
            check_method(self.baseline.model.system, options, {**values, **self._changed(values)})

    def compute(self, batch: Batch, options: SolveOptions) -> dict[Expr, Term]:
        options = options.model_copy(update={"save": None})
        changed = self._changed(batch.values)
        actual = self.inner.compute(batch, options).outputs[""]
        base = self.baseline.compute(batch.with_values(changed), options).outputs[""]
        with np.errstate(all="ignore"):
            percentage = 100 * (actual.value - base.value) / abs(base.value)
        cancelled = cancels(actual.value - base.value, abs(base.value), options.rtol) & self.needs_t_end
        doubted = actual._replace(doubts={TEXTS[Doubt.CANCELS]: cancelled})
        return {self.calls[0]: combined(percentage, [actual, base, doubted], batch.count)}
