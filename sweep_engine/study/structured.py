"""Designs whose rows come in blocks that belong together, laid out as SALib's analyses read them."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from sweep_engine.errors import SweepError
from sweep_engine.study.design_options import Design, DesignOptions, Once, check_size
from sweep_engine.study.distributions import Distribution
from sweep_engine.study.streams import stream_key, uniforms

_MIN_SOBOL_BLOCKS = 64
_MIN_TRAJECTORIES = 4
_MAX_TRAJECTORIES = 100_000
_MAX_SOBOL_INPUTS = 10_000
# Both keep a share off 0 and 1, where a normal input is infinite.
_HALF_SOBOL_CELL = 2.0**-31  # SciPy's points are multiples of 2^-30
_EDGE = 2.0**-53  # the gap between 1 and the float below it


def sobol_design(options: DesignOptions, inputs: Mapping[str, Distribution], samples: int) -> Design:
    """Saltelli's (2002) blocks: A, A with each column from B, for second order B with each from A, then B.

    These are the rows of `SALib.sample.sobol`, which fills them one number at a time and holds them all.
    """
    k = len(inputs)
    blocks = max(_MIN_SOBOL_BLOCKS, 1 << (samples - 1).bit_length())
    width = 2 * k + 2 if options.second_order else k + 2
    check_size("the Sobol design", blocks * width, held=2 * k * blocks)
    if k > _MAX_SOBOL_INPUTS:
        raise SweepError(f"design: a Sobol design takes at most {_MAX_SOBOL_INPUTS:,} inputs; found {k:,}.")

    def make_base() -> np.ndarray:
        from scipy.stats import qmc

        u = qmc.Sobol(d=2 * k, seed=options.seed).random(blocks)
        u += _HALF_SOBOL_CELL
        for j, distribution in enumerate([*inputs.values()] * 2):
            u[:, j] = distribution.quantile(u[:, j].copy())
        return u

    base = Once(make_base)

    def value(j: int, rows: np.ndarray) -> np.ndarray:
        block, place = np.divmod(rows, width)
        from_b = (place == j + 1) | (place == width - 1) | ((place > k) & (place != k + j + 1))
        return base()[block, j + k * from_b]

    base_samples = f"{blocks:,} base samples"
    if blocks != samples:
        base_samples += f" (raised from {samples:,}: a power of two, at least {_MIN_SOBOL_BLOCKS})"
    return Design(
        size=blocks * width,
        makers={name: partial(value, j) for j, name in enumerate(inputs)},
        notes=(f"Sobol design: {base_samples} x {width} rows = {blocks * width:,} samples.",),
    )


def efast_design(options: DesignOptions, inputs: Mapping[str, Distribution], samples: int) -> Design:
    """For each replicate and input a curve u_j = 1/2 + arcsin(sin(w_j s + phi_j))/pi (Saltelli et al. 1999).

    Each input has its own phase, as in the paper, where SALib's sampler gives all the same. The slow inputs
    get neighbouring frequencies that grow only as the root of the fast one. SALib's grow in step with it, so
    their harmonics leak into the fast band at any size: Ishigami's indices stay wrong by 0.045.
    """
    k = len(inputs)
    m = options.harmonics
    # Below w = 2 M (K - 1), that is N = 4 M^2 (K - 1) + 1, two of the other inputs share a frequency.
    fastest = max(math.ceil((samples - 1) / (2 * m)), 2 * m * max(k - 1, 1))
    points = 2 * m * fastest + 1
    size = points * k * options.replicates
    check_size("the eFAST design", size)
    slow = math.isqrt(fastest // (2 * m) * (k - 1)) - np.arange(k - 1)[::-1]

    def value(j: int, name: str, rows: np.ndarray) -> np.ndarray:
        curve, step = np.divmod(rows, points)
        frequency = np.insert(slow[[j - 1] * j + [j] * (k - 1 - j)], j, fastest)[curve % k]
        turns = frequency * step % points / points + uniforms(stream_key(options.seed, "phase", name), curve)
        return inputs[name].quantile(np.clip(np.abs(2 * (turns % 1) - 1), _EDGE, 1 - _EDGE))

    length = f"{points:,} points a curve"
    if points != samples:
        length += f" (raised from {samples:,} to fit {m} harmonics of distinct frequencies)"
    note = f"eFAST design: {length} x {k} inputs x {options.replicates} replicates = {size:,} samples."
    if tailed := [name for name, x in inputs.items() if math.isinf(x.support[1] - x.support[0])]:
        note += f' It understates S1 of an unbounded input such as {tailed[0]}; method = "sobol" does not.'
    makers = {name: partial(value, j, name) for j, name in enumerate(inputs)}
    return Design(size=size, makers=makers, notes=(note,))


def morris_design(options: DesignOptions, inputs: Mapping[str, Distribution], samples: int) -> Design:
    """SALib's trajectories, on levels that are finite for every distribution."""
    k = len(inputs)
    count = max(samples, _MIN_TRAJECTORIES)
    size = count * (k + 1)
    if count > _MAX_TRAJECTORIES:
        raise SweepError(
            f"design.samples: Morris takes at most {_MAX_TRAJECTORIES:,} trajectories, but found {count:,}. "
            'With that many solves, method = "sobol" tells more.'
        )
    check_size("the Morris design", size, held=2 * size * k)

    def make_levels() -> np.ndarray:
        from SALib.sample.morris import sample

        problem = {"num_vars": k, "names": list(inputs), "bounds": [[0.0, 1.0]] * k}
        u = sample(problem, count, num_levels=options.levels, seed=options.seed)
        return np.rint(u * (options.levels - 1)).astype(np.int16)

    levels = Once(make_levels)

    def value(j: int, axis: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return axis[levels()[rows, j]]

    trajectories = f"{count:,} trajectories"
    if count != samples:
        trajectories += f" (raised from {samples})"
    note = f"Morris design: {trajectories} on {options.levels} levels x {k + 1} rows = {size:,} samples."
    makers = {name: partial(value, j, x.levels(options.levels)) for j, (name, x) in enumerate(inputs.items())}
    return Design(size=size, makers=makers, notes=(note,))
