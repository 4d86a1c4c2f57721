"""The tolerances of the search for equilibria and of their stability, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    # --- Newton's method. A step is in log|x|, and a misfit is relative to the size of a rate's terms
    # Keeps log(G/L) finite for a rate that has only gains, or only losses.
    one_sided: float = 1e-13
    # Nearer to a root than this, the flow would only slow Newton's method down.
    flow_misfit: float = 1e-3
    # A start whose trust radius has shrunk to this is stuck.
    least_radius: float = 1e-4
    # A step this short is the last. The error that it leaves is about its square.
    last_step: float = 1e-9
    # Where the steps end at a larger misfit, there is a least-squares minimum and no root.
    root_misfit: float = 1e-8
    # With a misfit of pure rounding error a longer step may be the last, as at a double root.
    last_step_at_noise: float = 1e-4
    noise_misfit: float = 1e-15
    # A full step that is this long, and growing, heads for 0 or infinity.
    escaping_step: float = 1e7
    # Below this a misfit may rise by rounding alone, which is no setback.
    setback_misfit: float = 1e-9
    # A column of the scaled Jacobian this near the span of the others is dependent on them.
    negligible_pivot: float = 1e-13
    # A pivot this small is about to be lost: a state is fading, or the root is singular.
    fading_pivot: float = 1e-10
    # A sum below this share of its terms is rounding error, and is made 0.
    cancelled: float = 1e-14

    # --- Roots
    # The rounding error of a scaled residual. Divided by the least pivot, it is that of a root.
    residual_noise: float = 2e-14
    # The cap on that error, so that a singular root does not swallow its neighbours.
    largest_error: float = 1e-3
    # Roots that agree to this share, beyond their errors, are one.
    same_root: float = 1e-9
    # Plain Newton has brought a state to 0 if it is below this share of its start.
    reached_zero: float = 1e-11
    # A term or a divisor below this share of the terms around it is lost in their rounding error.
    lost_term: float = 1e-9
    # exp, cos and cosh of a smaller argument can hardly be told from 1.
    lost_exponent: float = 1e-12
    # A sum below this share of its terms cancels, so that a lost term would have mattered.
    cancelling_sum: float = 1e-6
    # A root with a smaller pivot may be multiple, so its least eigenvalue is checked.
    multiple_root_pivot: float = 1e-6
    # A counter goes on counting where its rate is above this share of its terms.
    counting: float = 1e-12

    # --- Curves and flows
    # With a smaller misfit in the other equations, one more correction puts a point on the curve.
    on_curve: float = 0.05
    # The weight of the row that stands for the equation left out: below any true pivot, and above rounding.
    border: float = 1e-9
    # An absent state is seeded with this share of the smallest one that is present.
    invader: float = 1e-4
    # A state has died out below this share of its start, and has run away beyond this many times the largest.
    died_out: float = 1e-22
    runaway: float = 1e14
    # Where the flow was stopped, a state below this share of its start was on its way out.
    nearly_died_out: float = 1e-9

    # --- Continua
    # The unit of a state that is nearly 0, as a share of the largest state.
    least_unit: float = 1e-3
    # Keeps a divisor off 0, and changes no other number.
    tiny: float = 1e-300
    # A singular value of the scaled Jacobian that counts as 0.
    null_direction: float = 1e-11
    # A state with a smaller part in the null space does not vary along the continuum.
    free_state: float = 1e-9
    # How far a root is pushed along the null space, in units: enough to fill an absent state, and so little
    # for the others that they stay near.
    push_absent: float = 0.1
    push_present: float = 0.01
    # Newton's method has not come back to the root if it ends farther away than this share.
    moved: float = 1e-7

    # --- Conservation laws
    # A combination of the scaled rates that stays below this is a law. A fitted weight below it is 0.
    law: float = 1e-10
    # A law holds for a sample while its total moves by less than this share of the terms.
    kept_law: float = 1e-9
    # The least weight, in a law of length 1, on which it can be pivoted.
    law_pivot: float = 1e-7
    # A weight this near a number of six decimals is that number, so that S + I + R is exact.
    round_weight: float = 1e-11
    # Two fits of the same weights agree to this share, plus the floor.
    fit_share: float = 1e-7
    fit_floor: float = 1e-9
    # In the text of a law, a weight this near 1 is not written, and a law this near the others is left out.
    shown_law: float = 1e-9

    # --- Stability
    # The rounding error of an eigenvalue, relative to the largest.
    eigenvalue_noise: float = 1e-12
    # A Jacobian with rows of size 1 has an inverse if no singular value is below this. Rates that are
    # further apart than this ratio need it.
    regular: float = 1e-8
    # Rounding splits a double real eigenvalue by about the root of its error, which makes no focus.
    focus: float = 1e-7


TOLERANCE = Tolerances()
