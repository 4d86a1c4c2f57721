"""The tolerances of continuation, each with its reason.

A length is measured in weights, in which each unknown moves relative to its own size.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    # Added to a divisor that may be 0. It changes no other number.
    tiny: float = 1e-300

    # --- Newton's method, and the signs of tests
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
    # A margin whose error is a larger share of it is computed again, on its own timescale.
    resolved_margin: float = 1e-8
    # Such a pass gains this factor at least, or it is not made.
    next_timescale: float = 1e-2
    # No pass looks below this share of the fastest rate: a mode so slow is 0.
    slowest_timescale: float = 1e-30
    # The share by which states and derivatives are perturbed to measure noise: some hundred roundings.
    perturbation: float = 1e-13
    # A state below this share of its usual size is 0, and so on neither side of its boundary.
    on_boundary: float = 1e-13
    # A population is resolved down to this share of its usual size, where an invasion may fold back.
    least_population: float = 1e-4
    # A parameter whose range ends at 0 is resolved down to this share of the range.
    least_parameter: float = 1e-4

    # --- Steps and special points
    # A step that must be shorter than this has stalled.
    shortest_step: float = 1e-10
    # A mode's speed is its change over this length, which is that of the finest step that speeds can force.
    lookahead: float = 1e-6
    # The share of a margin's change across zero that its speeds may leave unexplained. A jump leaves all.
    unexplained: float = 0.5
    # A branch that stalls this near the boundary or the end of the range that it heads for has arrived there.
    arrived: float = 1e-5
    # A zero is verified if its test has a sign within this many reaches of it in the parameter: within 0.1%.
    verified_reaches: float = 2.5
    # The first step is short, as nothing is known yet of the curvature.
    first_step: float = 1e-3
    # How far a point may lie beside its prediction in a step of any length: Newton's method leaves so much.
    aside: float = 1e-8
    # Added to a step's turn, so that a straight branch gives a finite next step.
    least_turn: float = 1e-12
    # A point this near an end of the range is at that end.
    at_end: float = 1e-9
    # Special points this near are one, which two branches or two arcs have each met.
    same_point: float = 1e-6
    # A smaller component of a unit null vector is rounding error.
    null_component: float = 1e-7
    # Rounding splits a double real eigenvalue into a pair. A diagram takes a mode to be complex where its
    # imaginary part is this many times the noise.
    complex_over_noise: float = 1e3
    # A sweep places its points less exactly, and so compares with the margins at the ends of the step.
    complex_over_margin: float = 1e-2
    # A margin that one secant step leaves above this share of its change is not straight: modes overtake.
    straight: float = 1e-4
    # A test that cannot be brought below this share of its change in the step jumps across zero.
    jump: float = 1e-3

    # --- Corners, zeros of tests, and curves that meet
    # A corner lies within the shortest step, so this far on the equations are those beyond it.
    past_corner: float = 1e-6
    # The first step beyond a corner, and how near its prediction it must end: a hundredth of it.
    corner_step: float = 1e-5
    corner_miss: float = 1e-7
    # Jumps this near belong to one corner, which Newton's method overshoots if the branch all but reverses.
    same_corner: float = 1e-5
    # A zero is placed to this share of its step, which is itself only a reach long.
    located: float = 1e-8
    # Shares of the step on either side of a zero. The first that shows both signs is its bracket.
    brackets: tuple[float, ...] = (1e-5, 1e-3)
    # Added to the length of a step when asking whether a point may lie on it, for very short steps.
    near_step: float = 1e-7
    # A point is on a curve within this floor, plus this share of the step: the error of the cubic.
    on_curve_floor: float = 1e-6
    on_curve_share: float = 2e-3
    # The cosine above which two tangents belong to one curve, and not to two that cross.
    parallel: float = 0.99
    # A singular value below this share of the largest entry belongs to a null vector.
    null_value: float = 1e-9
    # An axis with a shorter part in the null space is no way out of a branch point.
    null_axis: float = 1e-3
    # Steps off a branch point, in turn: a long one may miss a tight bend, and a short one is nearly
    # singular.
    switch_steps: tuple[float, ...] = (1e-3, 1e-4, 1e-2, 1e-5)
    # A step off a branch point that ends farther away has jumped to another curve.
    switch_distance: float = 0.05
    # A margin is on the edge at an end of the range if it is below `edge_margin` of its value this far
    # inside.
    near_end: float = 0.01
    edge_margin: float = 1e-3
    # With mixed orders, a frequency is a mode's if J / (iw)^order has an eigenvalue this near 1.
    on_edge: float = 1e-5
    # An equation's size is that of its derivatives this far off, as at a branch point they may all vanish.
    equation_reach: float = 0.1
    # The rounding error of a special point's parameter, by which its bracket is widened.
    bracket_slack: float = 1e-12

    # --- Normal forms
    # l1, or a test along a curve of folds, is 0 below this share of its terms.
    cancelled: float = 1e-11
    # The same for Castillo-Chavez and Song's a, whose null vectors are less exact at a branch point.
    cancelled_invasion: float = 1e-10

    # --- Ranges and seeds
    # A range below this share of its ends holds too few numbers to take steps in.
    narrowest_range: float = 1e-9
    # Ends and widths beyond these would underflow or overflow when squared.
    least_end: float = 1e-100
    widest_range: float = 1e100
    # For its seeds, a range from 0 is taken to start at this share of its other end.
    decades_from_zero: float = 1e-3
    # A signed state below this share of the largest may be rounding error, and so gives no usual size.
    signed_noise: float = 1e-6
    # The reciprocal of that share: such a state takes the size of the largest.
    over_noise: float = 1e6
    # A branch is unbounded once a state is this many times the largest that the seeds suggest.
    unbounded: float = 1e6

    # --- Cycles
    # The error of a multiplier on the mesh. Nearer than this to the unit circle, it is on neither side.
    multiplier_noise: float = 1e-8
    # Near a homoclinic orbit the parameter moves less than this for each unit of log T.
    homoclinic_drift: float = 1e-7
    # The least unit of a state on an orbit, as a share of its usual size.
    least_swing: float = 1e-3
    # An orbit all but meets an equilibrium where Newton's step to one is shorter than this.
    at_rest: float = 1e-3
    # Cycles whose parameters differ by less lie at one value.
    same_value: float = 1e-10
    # A test's zero is an event only if a multiplier is this near the unit circle. Else the test jumped.
    on_circle: float = 1e-3
    # A multiplier within this angle of the real axis is real.
    real_multiplier: float = 1e-6
    # At a multiplier of 1, a branch whose parameter moves more slowly than this turns back.
    cycle_fold_slope: float = 1e-2
    # A cycle is stable if the log of each multiplier has a real part that is this far below 0.
    stable_cycle: float = 1e-10
    # Cycles stop while still of some size, so their centre is only this near the Hopf point that ends them.
    same_hopf: float = 1e-2
    # Transfer matrices that turn more than this share of the flow aside give no multipliers.
    flow_leak: float = 0.02

    # --- Curves in two parameters
    # The step of a central difference: about the cube root of the rounding error.
    difference: float = 1e-5
    # How far the other states are moved, to see whether the rate of an absent one stays 0.
    face_offset: float = 1e-3
    # A smaller component of a curve's first tangent or null vector is rounding error.
    locus_null_component: float = 1e-9
    # As `on_boundary`, but a defining system is solved less exactly than f = 0.
    locus_on_boundary: float = 1e-10
    # For the same reason, the noise of an eigenvalue counts this many times.
    locus_noise: float = 100.0
    # A branch point persists while Moore's m is below this share of the Jacobian, plus the floor.
    unfolding_share: float = 1e-8
    unfolding_floor: float = 1e-14
    # Added to a frequency, as a share of the usual one, so that it can divide at a Bogdanov-Takens point.
    least_frequency: float = 1e-30
    # Below this share of the usual frequency, l1 is too near its pole to be computed.
    l1_frequency: float = 1e-6
    # Points of one kind this near are one, which two curves have each met.
    same_locus_point: float = 1e-5
    # The frequency, as a share of the fastest rate, at which a Hopf curve leaves a Bogdanov-Takens point.
    takens_frequency: float = 1e-4
    # A curve is labelled R0 = 1 where R0 is this near 1, and the state this near the disease-free one.
    at_threshold: float = 1e-6


TOLERANCE = Tolerances()
