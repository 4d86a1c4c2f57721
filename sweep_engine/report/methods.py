"""The methods paragraph: what was sampled, solved and analysed, in sentences that a paper can take."""

from collections import Counter
from collections.abc import Mapping

from sweep_engine.analysis.tables import NOT_INDEPENDENT
from sweep_engine.evaluation.names import column_name
from sweep_engine.report import interventions
from sweep_engine.sensitivity.columns import listed
from sweep_engine.solvers.methods import FOR_STIFF, TAYLOR, Family, Method, described
from sweep_engine.solvers.options import DEFAULT_RTOL
from sweep_engine.store.run import Run, chunks_of
from sweep_engine.study.study import Study

_DESIGNS = {
    "lhs": "by Latin hypercube sampling",
    "random": "by simple random sampling",
    "grid": "on a full grid",
    "table": "from a table of given values",
    "sobol": "by Saltelli's scheme on a Sobol sequence",
    "efast": "along the search curves of eFAST ({0.harmonics} harmonics, {0.replicates} replicates)",
    "morris": "along Morris trajectories on {0.levels} levels",
}
_INDICES = {
    "sobol": "First-order and total Sobol indices",
    "efast": "First-order and total eFAST indices",
    "morris": "Morris's elementary effects",
}
_CORRECTIONS = {"bonferroni": "Bonferroni's method", "bh": "Benjamini and Hochberg's method"}


def _solvers(run: Run) -> Counter[str]:
    """Solves by method; empty if nothing was solved through time."""
    chunks = chunks_of(run)
    counts: Counter[str] = Counter()
    names = [column_name("method", scenario) for scenario in run.study.scenarios or [""]]
    if names[0] in next(chunks.parts("samples")).column_names:
        for column in (column for part in chunks.parts("samples", names) for column in part.columns):
            counts.update({x["values"]: x["counts"] for x in column.value_counts().to_pylist()})
    return counts


def _sampling(study: Study, run: Run) -> str:
    design = study.design
    count = len(run.inputs)
    seed = "" if design.method == "grid" or not study.vary else f", with seed {design.seed}"
    which = listed(run.inputs) if count <= 4 else f"{count} inputs"
    text = (
        f"The model {study.model.name} was evaluated at {run.size:,} values of {which}, chosen "
        f"{_DESIGNS[design.method].format(design)}{seed}; the table of inputs gives the details."
    )
    if design.correlation:
        pairs = "; ".join(f"{a} and {b}, {rho:g}" for a, b, rho in design.correlation)
        text += f" Rank correlations ({pairs}) were imposed by Iman and Conover's method."
    return text


def _turn(method: Method) -> tuple[bool, ...]:
    """The order in which methods get a sample."""
    return method.family is Family.ODE, method is FOR_STIFF, method is not TAYLOR


def _solving(study: Study, run: Run, solvers: Mapping[str, int]) -> str:
    solve = study.solve
    cases = "cases (a sample in a scenario)" if study.scenarios else "samples"
    if not solvers:
        return ""
    methods = sorted(map(described, solvers), key=_turn)
    first, *others = methods
    text = f"The equations were solved from t = 0 to {solve.t_end:g} by {first.prose}"
    errors = listed([f"{name} {x:.2g}" for name, x in run.step_errors.items() if x is not None])
    is_refined = run.step is not None and chunks_of(run).record["step"] is None  # by each sample for itself
    if is_refined:
        text += ". Each sample was solved ever more finely until two solves agreed."
    elif run.step is None:
        text += (
            f", with relative tolerance {solve.rtol or DEFAULT_RTOL:g} and absolute tolerance {solve.atol:g}."
        )
    else:
        text += f", with step {run.step:g}."
    if first.family is Family.CAPUTO:
        modes = f"as a sum of exponentials (tolerance {solve.memory_tol:g})"
        text += f" The whole memory was kept, {modes if solve.memory == 'modes' else 'and summed directly'}."
    if errors and is_refined:
        text += f" The largest estimates of relative error were: {errors}."
    elif errors:
        text += f" Halving the step on a few samples gave these estimates of relative error: {errors}."
    for method in others:
        which = f"{cases} of order 1" if first.family is Family.CAPUTO else cases
        which = f"stiff {cases}" if method is FOR_STIFF else which
        text += f" {solvers[method.name]:,} {which} were solved by {method.prose} instead."
    return text


def _analysing(study: Study, run: Run) -> str:
    options = study.analysis
    level = f"{100 * options.confidence:g}% intervals"
    if name := next((name for name in _INDICES if name in run.analysis.tables), None):
        salib = f"with SALib {run.versions.get('SALib', '')}"
        how = "by the formulas of Saltelli et al. (2010)" if name == "sobol" else salib
        return f"{_INDICES[name]} were estimated {how}, with {level}."
    if "prcc" not in run.analysis.tables:
        return ""
    source = f"{options.bootstrap:,} bootstrap resamples" if options.bootstrap else "Fisher's transformation"
    text = (
        "Sensitivity was measured by partial rank correlation coefficients (PRCC), with p-values from a "
        f"two-sided t test (N − K − 1 degrees of freedom; N samples, K inputs), and {level} from {source}."
    )
    if options.correction != "none":
        text += f" The p-values were corrected for many tests by {_CORRECTIONS[options.correction]}."
    return text + (
        " A dummy input, on which nothing depends, was added as a control." if options.dummy else ""
    )


def _comparing(study: Study, run: Run) -> str:
    if "differences" not in run.analysis.tables:
        return ""
    reference = next(iter(study.scenarios))
    text = f"The amount averted is a sample's value under {reference} minus its value under another scenario"
    if study.design.method in NOT_INDEPENDENT:
        return f"{text}."
    return f"{text}; its mean has a {100 * study.analysis.confidence:g}% interval from Student's t."


def _failing(study: Study, run: Run) -> str:
    """A first time that never comes is an answer."""
    where = " in at least one scenario" if study.scenarios else ""
    never = run.status.get("never", 0)
    failed = run.size - run.status.get("ok", 0) - never
    text = "No sample failed."
    if failed:
        text = (
            f"{failed:,} samples failed{where}, and are left out of the analysis of each output that "
            "they lack."
        )
    if never:
        others = " others" if failed else " samples"
        text += f" In {never:,}{others}, the test of a first or last time never held{where}."
    return text


def methods_paragraph(run: Run) -> str:
    study = run.study
    solvers = _solvers(run)
    version = {name: run.versions.get(name, "") for name in ("sweep-engine", "python", "jax")}
    software = (
        f"The computation used sweep-engine {version['sweep-engine']} (Python {version['python']}, JAX "
        f"{version['jax']}, {run.backend} backend) in double precision."
    )
    sentences = [
        _sampling(study, run),
        interventions.on_scenarios(study),
        interventions.on_series(study.model),
        interventions.on_r0(study),
        interventions.on_other_quantities(study),
        _solving(study, run, solvers),
        interventions.on_events(study.model, map(described, solvers)),
        _analysing(study, run),
        _comparing(study, run),
        _failing(study, run),
        software,
    ]
    return " ".join(filter(None, sentences))
