"""`evaluate`, `simulate` and `local_sensitivities`: results in memory, as DataFrames."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sweep_engine.backends import Backend
from sweep_engine.backends.batch import Batch
from sweep_engine.errors import SweepError, SweepWarning, located
from sweep_engine.evaluation.findings import Findings
from sweep_engine.evaluation.inputs import typical_size, with_inputs
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.evaluation.scenarios import ScenarioOutputs, read_scenarios
from sweep_engine.model import Model, ModelSource, load_model
from sweep_engine.options import as_table, as_tables, validate
from sweep_engine.solvers.options import SolveOptions
from sweep_engine.status import HINTS, NAMES, NEVER_IS_LAST, Status

OutputTexts = Mapping[str, str] | Sequence[str] | str
_POINTS = 501  # of a simulation, unless a step or `save` says otherwise
_MOST_POINTS = 200_000


def _named(outputs: OutputTexts) -> Mapping[str, str]:
    texts = [outputs] if isinstance(outputs, str) else as_table(outputs)
    if not texts:
        raise SweepError('name at least one output, as in outputs={"peak": "max(I)"}.')
    return texts if isinstance(texts, Mapping) else {text: text for text in texts}


def _frame(model: Model, samples: Any) -> pd.DataFrame:
    """A Series that is named after an input is its column. Any other is one sample, as a table's row is."""
    if samples is None:
        return pd.DataFrame(index=range(1))
    if isinstance(samples, pd.Series | pd.Index):
        with suppress(SweepError):
            model.input_name(str(samples.name))
            return pd.Series(samples).to_frame()
        if isinstance(as_table(samples), Mapping):
            return samples.to_frame().T
    try:
        return pd.DataFrame(samples, copy=False)
    except (TypeError, ValueError) as error:
        raise SweepError(
            f"samples: give a DataFrame, or a dict of columns of one length ({error})."
        ) from None


def _inputs(model: Model, samples: pd.DataFrame) -> dict[str, np.ndarray]:
    columns = {}
    for label, column in samples.items():
        with located("samples"):
            name = model.input_name(str(label))
            if name in columns:
                raise SweepError(f"the column '{name}' is given twice.")
            try:
                plain = column.dtype == np.float64
                columns[name] = column.to_numpy() if plain else column.to_numpy(float, na_value=np.nan)
            except (TypeError, ValueError):
                raise SweepError(f"the column '{label}' holds something other than numbers.") from None
    return columns


def _about(backend: Backend) -> dict[str, Any]:
    if backend.name != "auto" and backend.reasons:
        warnings.warn(f"the xla backend ran, because {backend.reason}.", SweepWarning, stacklevel=3)
    return {"backend": backend.used, "backend_reason": backend.reason}


def evaluate(
    model: ModelSource,
    samples: pd.DataFrame | Mapping[str, Any] | None = None,
    outputs: OutputTexts = "R0",
    *,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    backend: str = "auto",
    device: str = "cpu",
    threads: int | None = None,
    **solve: Any,
) -> pd.DataFrame:
    """Each output and `status` for each row of `samples`, whose columns are parameters or initial values.

    `solve` takes the keys of a study's `[solve]` table. A solve adds the columns `method` and `steps`, and
    `save` adds a column for each state and tracked quantity that holds its values at `attrs["t"]`. `attrs`
    also says which backend ran and why. For a Caputo model or fixed steps it has each output's largest
    estimated error, and the step: as given, or else the mean step of the sample that took the most.

    With `scenarios={"none": {}, "masks": {"beta": "0.5*beta"}}` each row is solved under each, and the
    columns are `peak[none]`, `peak[masks]` and so on. `status` is then the first cause in any of them.
    """
    model = load_model(model)
    options = validate(SolveOptions, solve)
    frame = _frame(model, samples)
    columns = _inputs(model, frame)
    model = with_inputs(model, columns)
    where = Backend(name=backend, device=device, threads=threads)
    texts = _named(outputs)
    plan = Outputs.parse(model, texts)
    each = ScenarioOutputs(plan, texts, read_scenarios(model, as_tables(scenarios)))
    if options.save and (
        clash := {*plan.formulas, "status", "method", "steps"} & {*model.states, *options.track}
    ):
        held = "a state" if min(clash) in model.states else "a tracked quantity"
        raise SweepError(f"with save, the column '{min(clash)}' would hold {held} too. Rename one of them.")
    batch = Batch(values={**model.values, **columns}, count=len(frame), backend=where)
    each.check(options, batch.values)
    results = each.compute(batch, options)
    attrs = results.findings.reported(model, options, batch.count)
    if results.never_is_last:
        attrs[NEVER_IS_LAST] = results.never_is_last
    table: dict[str, Any] = dict(results.outputs)
    table |= {name: column.to_pandas().array for name, column in results.diagnostics.items()}
    if results.paths:
        table |= {name: list(x.T) for name, x in results.paths.items()}
        attrs["t"] = tuple(options.saved_times.tolist())
    out = pd.DataFrame(table, index=frame.index, copy=False)
    out.attrs = attrs | _about(where)
    return out


def simulate(model: ModelSource, t_end: float, *, backend: str = "auto", **solve: Any) -> pd.DataFrame:
    """One trajectory, as `t` and each state: at every `step` if one is given, else at 501 times.

    A failure gives a warning, NaN from its time on, and `attrs["status"]`. A state that goes negative is
    followed to the end, with a warning.
    """
    model = load_model(model)
    where = Backend(name=backend)
    # One sample cannot repay the longer compilation of a series.
    options = validate(SolveOptions, {"t_end": t_end, **solve}).without_taylor()
    if not validate(
        SolveOptions, {**solve, "t_end": t_end, "track": {}}
    ).save:  # `track` has a default of its own
        steps = options.step_count if options.step else _POINTS - 1
        options = options.model_copy(update={"save": steps // math.ceil(steps / _MOST_POINTS) + 1})
    plan = Outputs(model, {})
    batch = Batch(values=model.values, count=1, backend=where)
    plan.check(options, batch.values)
    solution = plan.solver(options).solve(batch)
    attrs = Findings.of({}, solution).reported(model, options, 1)
    status = NAMES[solution.status[0]]
    if status != "ok":
        warnings.warn(
            f"{status} at t = {solution.reached[0]:.6g}. {HINTS[status]}", SweepWarning, stacklevel=2
        )
    if solution.status[0] == Status.NEGATIVE_STATE:
        solution = dataclasses.replace(plan.solver(options), allow_negative=True).solve(batch)
    paths = {name: x[:, 0] for name, x in plan.paths(solution, batch, options).items()}
    out = pd.DataFrame({"t": options.saved_times, **paths})
    method = solution.methods[solution.method[0]]
    out.attrs = {
        "status": status,
        "method": method,
        "steps": int(solution.steps[0]),
        **attrs,
        **_about(where),
    }
    return out


def local_sensitivities(
    model: ModelSource,
    outputs: OutputTexts,
    *,
    inputs: Sequence[str] | None = None,
    backend: str = "auto",
    **solve: Any,
) -> pd.DataFrame:
    """The derivative of each output over time with respect to each input, at the model's own values.

    One row an output and input: output, parameter, value, derivative, elasticity and status. The inputs
    default to every parameter and every initial value that is a number. Derivatives come from forward-mode
    differentiation of the solve itself.
    """
    model = load_model(model)
    options = validate(SolveOptions, {**solve, "save": None, "track": {}})
    names = list(model.values) if inputs is None else list(dict.fromkeys(map(model.input_name, inputs)))
    if freed := [name for name in names if name not in model.values]:
        raise SweepError(f"{freed[0]} is a formula. Ask for the parameters in it, or set it to a number.")
    plan = Outputs.parse(model, _named(outputs))
    where = Backend(name=backend)
    if not plan.timed:
        raise SweepError("local sensitivities are of outputs over time. For R0, see the elasticities of r0.")
    point = Batch(values=model.values, count=1, backend=where)
    plan.check(options, point.values)
    at = np.array([model.values[name] for name in names])
    direction = dict(zip(names, np.diag(typical_size(at))))
    slopes = plan.differentiate(dataclasses.replace(point, count=len(names)), options, direction)
    parts = []
    results = plan.compute(point, options)
    of_slopes = Findings(errors=Findings.of(slopes, None).errors)
    attrs = Findings.total([results.findings, of_slopes]).reported(model, options, 1)
    for name, output in results.outputs.items():
        value = output.value
        derivative = slopes[name].value / typical_size(at)
        elasticity = derivative * at / value[0] + 0.0 if value[0] else np.nan
        columns = {"output": name, "parameter": names, "value": value[0], "derivative": derivative}
        parts.append(
            pd.DataFrame(
                {**columns, "elasticity": elasticity, "status": [NAMES[k] for k in slopes[name].status]}
            )
        )
    out = pd.concat(parts, ignore_index=True)
    out.attrs = attrs | _about(where)
    return out
