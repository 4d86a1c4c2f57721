"""The tolerances of R0, its elasticities, thresholds and closed forms, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    # --- The disease-free state
    # An opaque function is probed with so little infection that its rates are linear in it.
    probe_infection: float = 1e-6
    # A state is susceptible if emptying it lowers an infected rate by this share.
    probe_drop: float = 1e-3
    # An amount of infection that keeps S*I/N defined where S is taken away, and changes no sum.
    trace: float = 1e-100
    # To look for a leak, every uninfected state gains this share of the largest, plus the floor.
    fill_share: float = 0.01
    fill_floor: float = 1e-9
    # An infected rate above this share of its terms is infection from nowhere.
    leak: float = 1e-12
    # A solved state below this share of the largest total is rounding error, and is made 0.
    empty_state: float = 1e-14
    # A rate above this share of all terms, at the state that the laws give, shows a law that does not hold.
    kept_law: float = 1e-9
    # A larger solution comes from a singular matrix.
    huge: float = 1e300
    # At states of size 1, a smaller rise of an infected rate is rounding error.
    feeding: float = 1e-15
    # Fewer immune than this share of the susceptible change R0 by less than the accuracy that is promised.
    few_immune: float = 1e-3

    # --- F, V and their terms
    # With states and values near 1, so few are infected that every switch on them stands as it does at 0.
    few_infected: float = 1e-9
    # Two eigenvalues of F V^-1 that agree to this share tie for R0.
    tie: float = 1e-9
    # The change of log p over which each side of a tie is read, and the least difference of the two.
    tie_step: float = 1e-7
    two_sides: float = 1e-5
    # An element of F or V below this share of its column has no sign, and breaks no condition.
    sign_noise: float = 1e-13
    # Like terms whose sum is below this share of them cancel. So do the parts of an elasticity.
    cancelled: float = 1e-14
    # Gains may exceed the loss that pays for them by this share, as shares such as 0.1 are rounded.
    flow_slack: float = 1e-12
    # The relative step of a central difference: about the cube root of the rounding error.
    difference: float = 1e-5

    # --- Thresholds
    # The grid reaches down to this share of the range, since a rate's threshold may lie decades below its
    # bound.
    lowest_share: float = 1e-6
    # R0 this near 1 at a point of the grid is 1.
    exactly_one: float = 1e-15
    # R0 that stays this far from 1 in a closed bracket jumps across it.
    jump: float = 1e-7

    # --- Closed forms
    # At states and values near 1, a smaller infected rate is 0.
    sealed: float = 1e-13
    # A formula must give the numerical value to this share. It may cancel where the numerics do not.
    formula: float = 1e-7


TOLERANCE = Tolerances()
