"""The study behind `sweep prcc`."""

import dataclasses
from collections.abc import Sequence

from sweep_engine.dynamics.r0.disease_free import infection_of, new_infection_texts
from sweep_engine.errors import SweepError
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.expressions import expression as ex
from sweep_engine.model import ModelSource, load_model
from sweep_engine.study.inputs import resolve_vary
from sweep_engine.study.overrides import with_infected
from sweep_engine.study.study import Study


def r0_study(
    model: ModelSource,
    *,
    spread: str = "25%",
    samples: int = 1000,
    seed: int = 0,
    infected: str | Sequence[str] | None = None,
) -> Study:
    """R0 over a Latin hypercube in which every non-zero parameter but the order varies by `spread`."""
    model = with_infected(load_model(model), infected)
    infection_of(model)  # refuses a model that has no R0
    try:
        vary = resolve_vary(model, {"*": spread})
    except SweepError:
        raise SweepError(
            f"the spread is a percentage above 0% and up to 100%, such as 25%; found {spread!r}."
        ) from None
    if not vary:
        raise SweepError(f"{model.name} has no non-zero parameter to vary. Give ranges in a study file.")
    study = Study(model=model, vary=vary, design={"samples": samples, "seed": seed})
    if "R0" in vary:
        return dataclasses.replace(study, outputs={"R0_computed": "R0()"})
    return study


def uses_r0(study: Study) -> bool:
    outputs = [parse_output(study.model, text) for text in study.outputs.values()]
    return any(node.op in ("R0", "elasticity", "threshold") for node in ex.walk(outputs))


def new_infections_in_words(study: Study, longest: int = 5000) -> str:
    model = study.model
    infection = infection_of(model)
    states = f"Infected states: {', '.join(infection.infected)}."
    if (terms := new_infection_texts(model, infection)) is None:
        return (
            f"{states} New infections were inferred numerically, as all that vanishes with the susceptibles."
        )
    entries = "; ".join(f"into {state}, {term}" for state, term in terms.items() if term != "0")
    origin = "inferred from the equations" if infection.inferred else "as the model gives them"
    return (
        f"{states} New infections, {origin}: {entries[:longest] or 'none'}{'..' * (len(entries) > longest)}."
    )
