"""A study's outputs, for the best fit and for every draw."""

from typing import Any

from sweep_engine.backends.batch import Batch
from sweep_engine.errors import SweepError
from sweep_engine.evaluation.outputs import Outputs
from sweep_engine.evaluation.scenarios import ScenarioOutputs
from sweep_engine.fitting.setup import Unknowns
from sweep_engine.status import HINTS, NAMES, Status
from sweep_engine.study.study import Study


class FitOutputs:
    """Making it checks them, so that a mistake is found before the search."""

    def __init__(self, study: Study, unknowns: Unknowns) -> None:
        model = unknowns.observed.model
        if study.outputs.get("log_likelihood", "log_likelihood()").replace(" ", "") != "log_likelihood()":
            raise SweepError(
                "outputs.log_likelihood: the draws have a column of this name. Rename the output."
            )
        if study.solve.save:
            raise SweepError(
                "solve: a fit saves no trajectories. Leave out `save` and `track`, and run a study with "
                "the fit's draws.parquet as its table."
            )
        self.options = study.solve
        self.outputs = ScenarioOutputs(
            Outputs.parse(model, study.outputs, study.observations), study.outputs, study.scenarios
        )
        self.outputs.check(self.options, {**model.values, **unknowns.space.corners}, "solve")
        self.names = list(study.columns)

    def of(self, batch: Batch) -> tuple[dict[str, Any], list[str]]:
        """The columns, with `status` last, and what to say of them."""
        computed = self.outputs.compute(batch, self.options)
        notes = computed.findings.notes(batch.count, "draws")
        for number in sorted(set(computed.status.tolist()) - {Status.OK}):
            rows = (
                f"{(computed.status == number).sum():,} of {batch.count:,} draws"
                if batch.count > 1
                else "the best fit"
            )
            notes.append(
                f"For {rows} an output has no value, with the status {NAMES[number]}. {HINTS[NAMES[number]]}"
            )
        return {**computed.outputs, "status": computed.diagnostics["status"].to_pandas()}, notes
