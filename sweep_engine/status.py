"""Why a sample has no result. Kernels carry the number; tables hold the lower-case name."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """A number, and the hint that commands and reports give. Append a new one with the next number."""

    hint: str

    def __new__(cls, number: int, hint: str = "") -> Status:
        status = int.__new__(cls, number)
        status._value_ = number
        status.hint = hint
        return status

    # One below zero never reaches a table: it asks for the sample to be solved again in another way.
    STIFF = -1
    UNDERFLOWING = -2
    UNDERFLOWING_AND_STIFF = -3
    CHATTERS = -4

    OK = 0
    MAX_STEPS = 1, "The step budget ran out. Raise max_steps, or loosen rtol."
    NON_FINITE = 2, "An equation or output gave NaN or infinity. Look for 0/0, or sqrt or log of a negative."
    BLOW_UP = 3, "The solution grew without bound. Check signs and ranges; with fixed steps, lower the step."
    NEGATIVE_STATE = (
        4,
        "A state went clearly below zero. If it may, set nonnegative = false in the model; "
        "if not, check the equations, or lower the step if you gave one.",
    )
    STEP_TOO_SMALL = 5, "The step shrank to rounding error. Look for a singularity in the equations."
    NO_CONVERGENCE = 6, "An implicit step failed (lower the step), or a branch stalled (narrow the range)."
    INVALID_INPUT = (
        7,
        "An input is not finite, an order is outside (0, 1], a time is outside the run or a series' data, "
        "or a period does not fit the model.",
    )
    NO_DISEASE_FREE = 8, "No disease-free state is feasible and stable without disease, so R0 is undefined."
    R0_CONDITIONS = 9, "A condition of the next-generation method fails. `sweep r0 --set ...` names it."
    NO_EQUILIBRIUM = 10, "No equilibrium with exactly those states non-zero was found."
    NO_THRESHOLD = 11, "R0 does not cross 1 in the range given. Widen the range."
    NO_BIFURCATION = 12, "No such bifurcation was found in the range given. Widen the range."
    UNRESOLVED = (
        13,
        "The value could not be shown to be accurate: finer solves, or rounding errors, change it. "
        "The model may be chaotic or near a tipping point. Raise max_steps, or give rtol or a step yourself. "
        "For an equilibrium or a bifurcation, the search failed its own check: look at the sample with "
        "`sweep equilibria` or `sweep bifurcate`.",
    )
    NEVER = 14, "The test of a first_time or last_time never holds. A longer t_end may reach it."
    ENDLESS_EVENTS = (
        15,
        "Events follow each other ever faster, or set each other off for ever. Part the level that starts a "
        "measure from the one that ends it. With fixed steps, lower the step.",
    )


NAMES = [status.name.lower() for status in sorted(Status) if status >= 0]  # by number
HINTS = {status.name.lower(): status.hint for status in Status if status.hint}

# In a table's `attrs`: the first times whose every null is `never`, and so lies beyond all their values.
NEVER_IS_LAST = "never_is_last"
