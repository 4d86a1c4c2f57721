"""Why a sample has no result. Kernels carry the number; tables hold the lower-case name."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    MAX_STEPS = 1
    NON_FINITE = 2
    BLOW_UP = 3
    NEGATIVE_STATE = 4
    STEP_TOO_SMALL = 5
    NO_CONVERGENCE = 6
    INVALID_INPUT = 7
    NO_DISEASE_FREE = 8
    R0_CONDITIONS = 9
    NO_EQUILIBRIUM = 10
    NO_THRESHOLD = 11
    NO_BIFURCATION = 12
    STIFF = 13  # never reaches a table: the sample is solved again by the Rosenbrock method


NAMES = [status.name.lower() for status in Status if status is not Status.STIFF]

HINTS = {
    "max_steps": 'The step budget ran out. Raise max_steps, loosen rtol, or use method = "rosenbrock".',
    "non_finite": "An equation or output gave NaN or infinity. Look for 0/0, or sqrt or log of a negative.",
    "blow_up": "The solution grew without bound. Check signs and ranges; with fixed steps, lower the step.",
    "negative_state": (
        "A state went clearly below zero. If it may, set nonnegative = false in the model; "
        "if not, check the equations, or lower atol (or the step)."
    ),
    "step_too_small": "The step shrank to rounding error. Look for a singularity in the equations.",
    "no_convergence": "An implicit step failed (lower the step), or a branch stalled (narrow the range).",
    "invalid_input": "An input is not finite, an order is outside (0, 1], or a time is outside the run.",
    "no_disease_free": "No disease-free state is feasible and stable without disease, so R0 is undefined.",
    "r0_conditions": "A condition of the next-generation method fails. `sweep r0 --set ...` names it.",
    "no_equilibrium": "No equilibrium with exactly those states non-zero was found.",
    "no_threshold": "R0 does not cross 1 in the range given. Widen the range.",
    "no_bifurcation": "No such bifurcation was found in the range given. Widen the range.",
}
