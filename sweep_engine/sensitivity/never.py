"""A first time that never comes is later than all others, so it has a rank though it has no value."""

import numpy as np

LAST = np.finfo(float).max

# A sample's status names a failure of its first times before any other cause. So under one of these, which
# no solve gives, a first time without a value is `never`.
NO_FAILED_SOLVE = (
    *("never", "no_disease_free", "r0_conditions"),
    *("no_equilibrium", "no_threshold", "no_bifurcation"),
)


def with_never_last(name: str, values: np.ndarray, never: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The values for ranking, and a note if any is `never`."""
    if not never.any():
        return values, []
    note = (
        f"{name}: {int(never.sum()):,} of {len(values):,} samples never get there. "
        "PRCC ranks them last, as ties; other tables leave them out."
    )
    return np.where(never, LAST, values), [note]
