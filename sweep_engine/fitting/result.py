"""What a fit gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from sweep_engine.model import Model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """The maximum of the likelihood, and the posterior under the priors of `[vary]`. Intervals are 95%."""

    TABLES: ClassVar = ("estimates", "posterior", "optima", "profiles", "draws", "residuals", "curves")

    log_likelihood: float
    aic: float
    sse: float
    observations: int
    converged: bool  # several starts and a finer solve agree, at a maximum that no profile beats
    starts: int
    starts_at_best: int
    estimates: pd.DataFrame  # parameter, value, low, high, identifiable, on_bound
    outputs: dict[str, float]  # at the best fit
    posterior: pd.DataFrame  # parameter, mean, sd, low, high, ess; for each output too
    optima: pd.DataFrame  # the best, and the distinct ones that are nearly as good
    profiles: pd.DataFrame  # parameter, value, log_likelihood
    draws: pd.DataFrame  # each input and output, log_likelihood and status
    residuals: pd.DataFrame  # column, t, observed, fitted, residual, in standard deviations
    curves: pd.DataFrame  # column, t, fitted, and the bands of the mean and of new observations
    model: Model  # with the estimates as its values
    notes: tuple[str, ...]
    backend: str
    backend_reason: str
    seed: int
    folder: Path | str | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in self.TABLES if len(getattr(self, name))}

    def summary(self) -> dict[str, Any]:
        """All but the long tables, as JSON can hold it but for NaN."""
        plain = (
            "log_likelihood",
            "aic",
            "sse",
            "observations",
            "converged",
            "starts",
            "starts_at_best",
            "outputs",
            "seed",
        )
        return {
            **{name: getattr(self, name) for name in plain},
            **{name: getattr(self, name).to_dict("records") for name in ("estimates", "posterior", "optima")},
            "notes": list(self.notes),
            "backend": self.backend,
            "backend_reason": self.backend_reason,
        }

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        heading = f"<Fit of {self.model.name}: log-likelihood {self.log_likelihood:.6g}, {state}>"
        return f"{heading}\n{self.estimates.to_string(index=False)}"
