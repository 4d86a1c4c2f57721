"""For each source of starts and each further pass of the search, an input that loses a root without it.

The true roots come from Newton's method, started at every point of a fine lattice.
"""

import numpy as np
import pytest
from dynamics.published_models import model
from numpy.testing import assert_allclose

from sweep_engine.dynamics.equilibria.sweep import survey
from sweep_engine.dynamics.equilibria.system import one_sample

pytestmark = pytest.mark.slow

# name: (equations, states, parameters, the range of the lattice in each state)
MODELS = {
    "wave": ("x' = a + sin(b*x) - c*x", "x", "abc", (-30, 30)),
    "hill": ("x' = a*x^40/(b^40+x^40) - c*x^40/(d^40+x^40) - e", "x", "abcde", (1, 100)),
    "peak": ("x' = 1/(1 + (w*(x - c))^2) - p", "x", "pwc", (72, 73)),
    "bumps": (
        "x' = 1 + a*exp(-(w*(x-b))^2) - x - e*y; y' = x + c*exp(-(w*(y-d))^2) - y",
        "xy", "abcdwe", (0.1, 12),
    ),
    "switch": (
        "x' = a/(1 + y^3)/(1 + z^3) - x; y' = b/(1 + x^3)/(1 + z^3) - y; z' = c/(1 + x^3)/(1 + y^3) - z",
        "xyz", "abc", (0.01, 8),
    ),
    "oscillator": (
        "x' = a - (b+1)*x + x^2*y + d*x^4*z/(K^4+x^4); y' = b*x - x^2*y; "
        "z' = c + e*z^4/(L^4+z^4)*x/(1+x) - z",
        "xyz", "abdKceL", (0.01, 20),
    ),
    "allee": (
        "x' = x*((x-a)*(1-x) - b*y + c*y*y); y' = y*((y-d)*(1-y) + e*x - f*x*x - g*y*y*y)",
        "xy", "abcdefg", (0.01, 4),
    ),
}  # fmt: skip


def with_values(name, values):
    equations, states, parameters, (low, _) = MODELS[name]
    return model(equations, dict.fromkeys(states, 1), dict(zip(parameters, values)), nonnegative=low > 0)


def in_order(roots):
    return roots[np.lexsort(roots.T.round(6))]


def true_roots(source, low, high):
    """As (roots, states). Those of a model of populations have no state that is 0."""
    n = len(source.states)
    axes = [np.linspace(low, high, {1: 2000, 2: 120, 3: 16}[n])] * n
    x = np.reshape(np.meshgrid(*axes), (n, -1))
    with np.errstate(all="ignore"):
        for _ in range(40):
            f = np.array(source.rhs(0, x[:, None] + 1e-30j * np.eye(n)[..., None], source.values))
            jacobians = f.imag.transpose(2, 0, 1) / 1e-30
            regular = abs(np.linalg.det(jacobians)) > 0
            step = np.linalg.solve(jacobians[regular], f.real[:, 0].T[regular, :, None])[..., 0].T
            x = x[:, regular] - step
    x = x[:, (abs(step) < 1e-11).all(0) & ((x > 1e-9).all(0) | (low < 0))]
    return in_order(x.T[np.unique(x.T.round(6), axis=0, return_index=True)[1]])


def assert_all_roots_are_found(name, values, *, thorough):
    source = with_values(name, values)
    support = source.states if name == "allee" else None  # the only model with roots on smaller faces
    found = survey(source, one_sample(source.values), support=support, thorough=thorough)
    assert not found.unresolved.any()
    assert_allclose(in_order(found.found.state.T), true_roots(source, *MODELS[name][-1]), rtol=1e-8)


QUICK = {
    "first steps along the flow": ("wave", (0.127, 1.64, 0.253)),
    "more starts for signed states": ("wave", (0.131, 3.2, 0.657)),
    "plain Newton": ("wave", (0.25, 2.1, 0.248)),
    "curves on a face without roots": ("hill", (5.39, 65.6, 2.58, 62.1, 0.719)),
    "curves from a root": ("wave", (0.458, 2.21, 0.297)),
    "the weakest direction": ("wave", (0.214, 2.59, 0.288)),
    "the arithmetic mean of two roots": ("wave", (0.401, 4.79, 0.156)),
    "the geometric mean of two roots": ("wave", (0.166, 1.07, 0.0635)),
    "a box around several roots": ("switch", (6.58, 7.67, 13.9)),
    "steps along the flow from that box": ("bumps", (8, 5.94, 6.49, 3.75, 3.16, 0.0615)),
    "the flow where nothing attracts": ("oscillator", (0.965, 3.44, 6.26, 7.42, 0.0182, 3.43, 1)),
    "a thorough pass where the indices fail": ("bumps", (15.9, 11.9, 4, 10.2, 3.17, 0.0705)),
    "the faces below the one that is sought": ("allee", (0.5, 0.293, 0.173, 0.24, 0.943, 0.756, 0.00316)),
}
THOROUGH = {
    "plain Newton on a small model": ("hill", (2.04, 25.6, 1.66, 40.1, 0.632)),
    "no limit on setbacks": ("peak", (0.511, 31.8, 72.4)),
}


@pytest.mark.parametrize("means", QUICK)
def test_a_quick_search_finds_the_root_that_needs(means):
    assert_all_roots_are_found(*QUICK[means], thorough=False)


@pytest.mark.parametrize("means", THOROUGH)
def test_a_thorough_search_finds_the_root_that_needs(means):
    assert_all_roots_are_found(*THOROUGH[means], thorough=True)
