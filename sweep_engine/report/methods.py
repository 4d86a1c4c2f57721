"""The methods paragraph: what was sampled, solved and analysed, in sentences that a paper can take."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sweep_engine.analysis.tables import NOT_INDEPENDENT
from sweep_engine.report import interventions
from sweep_engine.sensitivity.columns import listed
from sweep_engine.solvers.methods import FOR_STIFF, TAYLOR, Family, Method, described
from sweep_engine.solvers.options import DEFAULT_RTOL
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


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What a run did, beyond what its study asked for."""

    size: int
    failed: int
    never: int
    inputs: Collection[str]
    solvers: Mapping[str, int]  # solves by method; empty if nothing was solved through time
    step: float | None
    refined: bool  # each sample chose its own steps
    step_errors: Mapping[str, float | None]
    tables: Collection[str]
    backend: str
    versions: Mapping[str, str]


def _sampling(study: Study, facts: Facts) -> str:
    design = study.design
    count = len(facts.inputs)
    seed = "" if design.method == "grid" or not study.vary else f", with seed {design.seed}"
    which = listed(facts.inputs) if count <= 4 else f"{count} inputs"
    text = (
        f"The model {study.model.name} was evaluated at {facts.size:,} values of {which}, chosen "
        f"{_DESIGNS[design.method].format(design)}{seed}; the table of inputs gives the details."
    )
    if design.correlation:
        pairs = "; ".join(f"{a} and {b}, {rho:g}" for a, b, rho in design.correlation)
        text += f" Rank correlations ({pairs}) were imposed by Iman and Conover's method."
    return text


def _turn(method: Method) -> tuple[bool, ...]:
    """The order in which methods get a sample."""
    return method.family is Family.ODE, method is FOR_STIFF, method is not TAYLOR


def _solving(study: Study, facts: Facts) -> str:
    solve = study.solve
    cases = "cases (a sample in a scenario)" if study.scenarios else "samples"
    if not facts.solvers:
        return ""
    methods = sorted(map(described, facts.solvers), key=_turn)
    first, *others = methods
    text = f"The equations were solved from t = 0 to {solve.t_end:g} by {first.prose}"
    errors = listed([f"{name} {x:.2g}" for name, x in facts.step_errors.items() if x is not None])
    if facts.refined:
        text += ". Each sample was solved ever more finely until two solves agreed."
    elif facts.step is None:
        text += (
            f", with relative tolerance {solve.rtol or DEFAULT_RTOL:g} and absolute tolerance {solve.atol:g}."
        )
    else:
        text += f", with step {facts.step:g}."
    if first.family is Family.CAPUTO:
        modes = f"as a sum of exponentials (tolerance {solve.memory_tol:g})"
        text += f" The whole memory was kept, {modes if solve.memory == 'modes' else 'and summed directly'}."
    if errors and facts.refined:
        text += f" The largest estimates of relative error were: {errors}."
    elif errors:
        text += f" Halving the step on a few samples gave these estimates of relative error: {errors}."
    for method in others:
        which = f"{cases} of order 1" if first.family is Family.CAPUTO else cases
        which = f"stiff {cases}" if method is FOR_STIFF else which
        text += f" {facts.solvers[method.name]:,} {which} were solved by {method.prose} instead."
    return text


def _analysing(study: Study, facts: Facts) -> str:
    options = study.analysis
    level = f"{100 * options.confidence:g}% intervals"
    if name := next((name for name in _INDICES if name in facts.tables), None):
        salib = f"with SALib {facts.versions.get('SALib', '')}"
        how = "by the formulas of Saltelli et al. (2010)" if name == "sobol" else salib
        return f"{_INDICES[name]} were estimated {how}, with {level}."
    if "prcc" not in facts.tables:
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


def _comparing(study: Study, facts: Facts) -> str:
    if "differences" not in facts.tables:
        return ""
    reference = next(iter(study.scenarios))
    text = f"The amount averted is a sample's value under {reference} minus its value under another scenario"
    if study.design.method in NOT_INDEPENDENT:
        return f"{text}."
    return f"{text}; its mean has a {100 * study.analysis.confidence:g}% interval from Student's t."


def _failing(study: Study, facts: Facts) -> str:
    """A first time that never comes is an answer."""
    where = " in at least one scenario" if study.scenarios else ""
    text = "No sample failed."
    if facts.failed:
        text = (
            f"{facts.failed:,} samples failed{where}, and are left out of the analysis of each output that "
            "they lack."
        )
    if facts.never:
        others = " others" if facts.failed else " samples"
        text += f" In {facts.never:,}{others}, the test of a first or last time never held{where}."
    return text


def methods_paragraph(study: Study, facts: Facts) -> str:
    version = {name: facts.versions.get(name, "") for name in ("sweep-engine", "python", "jax")}
    software = (
        f"The computation used sweep-engine {version['sweep-engine']} (Python {version['python']}, JAX "
        f"{version['jax']}, {facts.backend} backend) in double precision."
    )
    sentences = [
        _sampling(study, facts),
        interventions.on_scenarios(study),
        interventions.on_series(study.model),
        interventions.on_r0(study),
        interventions.on_other_quantities(study),
        _solving(study, facts),
        interventions.on_events(study.model, map(described, facts.solvers)),
        _analysing(study, facts),
        _comparing(study, facts),
        _failing(study, facts),
        software,
    ]
    return " ".join(filter(None, sentences))
