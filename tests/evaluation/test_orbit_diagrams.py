"""Late-time extremes against closed forms, SciPy and a direct Grünwald-Letnikov sum."""

import numpy as np
import pytest
from dynamics.continuation.textbook import BRUSSELATOR, model
from scipy.integrate import solve_ivp
from scipy.signal import argrelmax, argrelmin

import sweep_engine as se

ROSSLER = model("x' = -y - z; y' = x + y/5; z' = 0.2 + z*(x - c)", dict.fromkeys("xyz", 1), False, c=1)


def levels(table, value, state, kind):
    return table.query("value == @value and state == @state and kind == @kind")["level"].to_numpy()


def test_the_maxima_of_rossler_double_and_are_those_of_scipy():
    table = se.orbit_diagram(ROSSLER, "c", 2.5, 3.5, t_end=600, after=550, samples=2)
    assert [len(levels(table, c, "x", "max")) for c in (2.5, 3.5)] == [1, 2]

    def rates(t, u):
        return -u[1] - u[2], u[0] + u[1] / 5, 0.2 + u[2] * (u[0] - 3.5)

    run = solve_ivp(
        rates, (0, 300), [1, 1, 1], "DOP853", rtol=1e-9, atol=1e-9, events=lambda t, u: u[1] + u[2]
    )
    extremes = [*levels(table, 3.5, "x", "min"), *levels(table, 3.5, "x", "max")]
    assert extremes == pytest.approx(sorted(run.y_events[0][-4:, 0]), abs=1e-5)
    assert table.attrs["source"] == "simulation"


def test_a_steady_state_is_one_row_and_a_failure_keeps_its_row():
    with pytest.warns(se.SweepWarning, match="at 1 values of p"):
        table = se.orbit_diagram(model("x' = p + x^2", {"x": 0}, False, p=0), "p", -4, 2, t_end=50, samples=3)
    assert list(table["kind"]) == ["final"] * 3 and list(table["status"] == "ok") == [True, True, False]
    np.testing.assert_allclose(table["level"], [-2, -1, np.nan], rtol=1e-7)


def test_a_caputo_oscillation_has_the_extremes_of_the_direct_sum():
    caputo = model(BRUSSELATOR.equations, BRUSSELATOR.initial, order="q", a=1.5, b=4, q=0.9)
    with pytest.warns(se.SweepWarning, match="coarse"):
        table = se.orbit_diagram(caputo, "q", 0.7, 0.9, t_end=40, samples=2, step=0.01, method="gl")
    for q in (0.7, 0.9):
        weights = np.cumprod(np.r_[1, 1 + (q - 1) / np.arange(1, 4000)])
        y, f = np.ones((4001, 2)), np.zeros((4000, 2))
        for n in range(4000):
            f[n] = 1.5 - 5 * y[n, 0] + y[n, 0] ** 2 * y[n, 1], 4 * y[n, 0] - y[n, 0] ** 2 * y[n, 1]
            y[n + 1] = 1 + 0.01**q * weights[n::-1] @ f[: n + 1]
        late = y[2000:, 0]
        assert levels(table, q, "x", "max").max() == pytest.approx(late[argrelmax(late)].max(), abs=1e-3)
        assert levels(table, q, "x", "min").min() == pytest.approx(late[argrelmin(late)].min(), abs=1e-3)


@pytest.mark.parametrize("options", [{"samples": 1}, {"after": 1000}, {"t_end": -1}, {"save": [1, 2]}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(se.SweepError, match=next(iter(options))):
        se.orbit_diagram(ROSSLER, "c", 2, 3, **options)
