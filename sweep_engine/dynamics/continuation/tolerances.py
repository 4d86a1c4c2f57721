"""The tolerances of continuation, each with its reason.

A length is measured in weights, in which each unknown moves relative to its own size.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    # Added to a divisor that may be 0. It changes no other number.
    tiny: float = 1e-300

    # Of Newton's last update. The error that it leaves is about its square.
    update: float = 1e-9
    # The same as a share of the step: short steps lie near singular points, where tangents are delicate.
    update_per_step: float = 1e-8
    # An update that is rounding error, however short the step.
    exact_update: float = 1e-12
    # Below this share of an update's largest part, plus the floor, a state that is 0 stays 0.
    stray_share: float = 1e-9
    stray_floor: float = 1e-15
    # A smaller component of a unit tangent has no sign.
    flat: float = 1e-9
    # The rounding error of an eigenvalue, as shares of the largest entry or eigenvalue and of itself.
    noise_of_largest: float = 3e-14
    noise_of_own: float = 3e-13
    # A state below this share of its usual size is 0, and so on neither side of its wall.
    on_wall: float = 1e-13
    # A population is resolved down to this share of its usual size, where an invasion may fold back.
    least_population: float = 1e-4
    # A parameter whose range ends at 0 is resolved down to this share of the range.
    least_parameter: float = 1e-4

    # A step that must be shorter than this has stalled.
    shortest_step: float = 1e-10
    # The first step is short, as nothing is known yet of the curvature.
    first_step: float = 1e-3
    # How far a point may lie beside its prediction in a step of any length: Newton's method leaves so much.
    aside: float = 1e-8
    # Added to a step's turn, so that a straight branch gives a finite next step.
    least_turn: float = 1e-12
    # A point this near an end of the range is at that end.
    at_end: float = 1e-9
    # Special points this near are one, which two branches or two marches have each met.
    same_point: float = 1e-6
    # A smaller component of a unit null vector is rounding error.
    null_component: float = 1e-7
    # Rounding splits a double real eigenvalue into a pair. A diagram takes a mode to be complex where its
    # imaginary part is this many times the noise.
    complex_over_noise: float = 1e3
    # A sweep places its points less exactly, and so compares with the margins at the ends of the step.
    complex_over_margin: float = 1e-2
    # A test that cannot be brought below this share of its change in the step jumps across zero.
    jump: float = 1e-3


# MORE

TOLERANCE = Tolerances()
