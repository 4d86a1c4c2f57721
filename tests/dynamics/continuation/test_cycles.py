"""Periodic orbits against published values, closed forms and SciPy's integrators."""

import math

import numpy as np
import pytest
from dynamics.continuation.textbook import CONTROL, HODGKIN_HUXLEY, LORENZ, MORRIS_LECAR, ROSENZWEIG, model
from scipy.integrate import solve_ivp

import sweep_engine as se

pytestmark = pytest.mark.slow


def test_the_allee_cycle_grows_until_its_period_diverges():
    diagram = se.bifurcate("allee-predator-prey", "beta", -0.6, -0.2, cycles=True, at=[-0.41, -0.42])
    cycles = diagram.cycles.set_index("value")
    assert list(cycles.loc[-0.41, ["period", "min_x", "max_x"]]) == pytest.approx(
        [53.993089, 0.619671, 0.805792], abs=1e-6
    )
    assert cycles.loc[-0.42, "period"] == pytest.approx(60.860300, abs=1e-6)
    assert cycles["stable"].all() and list(diagram.points.kind) == ["hopf"]
    end = diagram.ends.iloc[-1]
    assert (end.value, end.reason) == (pytest.approx(-0.43194, abs=5e-6), "its period diverges")


def test_the_control_cycle_doubles_and_its_neutral_saddle_is_no_torus_point():
    diagram = se.bifurcate(CONTROL, "alpha", -0.3, 2, cycles=True)
    assert list(diagram.points.kind) == ["period_doubling", "hopf"]
    doubling, hopf = diagram.points.iloc[0], diagram.points.iloc[1]
    assert (doubling.value, doubling.period) == pytest.approx((0.630302, 6.364071), abs=5e-7)
    assert (hopf.value, hopf.l1) == pytest.approx((1, -0.3), abs=1e-10)
    assert diagram.cycles["value"].min() == -0.3
    start, values = doubling[["x", "y", "z"]].to_numpy(float), {"alpha": doubling.value}
    orbit = solve_ivp(
        lambda t, y: CONTROL.rhs(t, y, values), (0, doubling.period), start, "DOP853", rtol=1e-11, atol=1e-12
    )
    assert orbit.y[:, -1] == pytest.approx(start, abs=1e-7)
    for _, cycle in diagram.cycles.iloc[::10].iterrows():
        product = np.prod(np.array(cycle.multipliers_re) + 1j * np.array(cycle.multipliers_im))
        assert product == pytest.approx(math.exp(-cycle.value * cycle.period), rel=1e-5)


def test_unstable_cycles_turn_at_the_fold_of_the_bautin_normal_form():
    bautin = model(
        "r = x^2 + y^2; g = p + r - r^2; x' = g*x - 2*y; y' = 2*x + g*y", {"x": 0, "y": 0}, False, p=0
    )
    diagram = se.bifurcate(bautin, "p", -1, 1, cycles=True)
    assert list(diagram.points.kind) == ["cycle_fold", "hopf"]
    assert list(diagram.points.value) == pytest.approx([-0.25, 0], abs=1e-9)
    cycles, r = diagram.cycles, diagram.cycles["max_x"] ** 2
    assert np.allclose(cycles["value"], r**2 - r, atol=1e-6) and np.allclose(cycles["period"], math.pi)
    assert (cycles["stable"] == (r > 0.5))[abs(r - 0.5) > 1e-5].all()
    assert np.allclose(
        [x[0] for x in cycles["multipliers_re"]], np.exp(math.pi * (2 * r - 4 * r**2)), rtol=1e-4
    )


def test_a_torus_point_is_where_a_second_oscillator_wakes():
    coupled = model(
        "r = x^2 + y^2; x' = (p - r)*x - y; y' = x + (p - r)*y; "
        "u' = (r - 0.7)*u - 0.3*v; v' = 0.3*u + (r - 0.7)*v",
        dict.fromkeys("xyuv", 0), False, p=0,
    )  # fmt: skip
    diagram = se.bifurcate(coupled, "p", -1, 1, cycles=True)
    assert list(diagram.points.kind) == ["hopf", "torus"]
    assert list(diagram.points.value) == pytest.approx([0, 0.7], abs=1e-8)


def test_the_unstable_lorenz_cycles_end_at_the_homoclinic_explosion():
    diagram = se.bifurcate(LORENZ, "rho", 5, 30, cycles=True)
    assert list(diagram.points.kind) == ["hopf", "hopf"] and not diagram.cycles["stable"].any()
    assert list(diagram.ends.query("reason == 'its period diverges'").value) == pytest.approx(
        [13.92656] * 2, abs=1e-5
    )


def test_one_branch_joins_the_two_hopf_points_of_morris_lecar():
    diagram = se.bifurcate(MORRIS_LECAR, "I", 0, 300, cycles=True)
    assert list(diagram.points.kind) == ["cycle_fold", "hopf", "hopf", "cycle_fold"]
    assert list(diagram.points.value) == pytest.approx([88.3, 93.86, 212.02, 216.9], abs=0.01)
    assert diagram.cycles["branch"].nunique() == 1


def test_a_doubling_and_a_fold_within_one_step_are_both_found():
    diagram = se.bifurcate(HODGKIN_HUXLEY, "I", 7.5, 12, cycles=True)
    kinds = ["cycle_fold", "period_doubling", "period_doubling", "cycle_fold", "hopf"]
    assert list(diagram.points.kind) == kinds
    cycles = diagram.cycles["value"].to_numpy()
    turns = cycles[1:-1][np.diff(np.sign(np.diff(cycles))) != 0]
    assert list(diagram.points.value[[0, 3]]) == pytest.approx([turns.min(), turns.max()], abs=1e-8)
    for _, point in diagram.points.iloc[2:4].iterrows():
        I, multipliers = shoot(point[[*"Vmhn", "value"]].to_numpy(float), point.period)
        assert point.value == pytest.approx(I, abs=1e-8)
        # Beside a multiplier of 3,000, shooting gives even the trivial 1 to three digits only. The critical
        # one runs from -1 to 1 while I moves by 8e-6, so this still places each point to 1e-7.
        critical = sum(sorted(multipliers, key=abs)[1:3]) - 1
        assert critical == pytest.approx(-1 if point.kind == "period_doubling" else 1, abs=0.02)


def shoot(u, period):
    """The current and multipliers of the nearest orbit of this period. Derivatives are by a complex step."""
    for _ in range(3):
        start = u[:, None] + 1e-20j * np.eye(5)
        run = solve_ivp(
            lambda t, y, I=start[4]: hodgkin_huxley(*y.reshape(4, 5), I).ravel(),
            (0, period), start[:4].ravel(), "DOP853", rtol=1e-12, atol=1e-13,
        )  # fmt: skip
        end = run.y[:, -1].reshape(4, 5)
        u = u - np.linalg.lstsq(end.imag * 1e20 - np.eye(4, 5), end[:, 0].real - u[:4])[0]
    return u[4], np.linalg.eigvals(end.imag[:, :4] * 1e20)


def hodgkin_huxley(V, m, h, n, I):
    am, an = 0.1 * (V + 40) / (1 - np.exp(-(V + 40) / 10)), 0.01 * (V + 55) / (1 - np.exp(-(V + 55) / 10))
    return np.array(
        [
            I - 120 * m**3 * h * (V - 50) - 36 * n**4 * (V + 77) - 0.3 * (V + 54.4),
            am * (1 - m) - 4 * np.exp(-(V + 65) / 18) * m,
            0.07 * np.exp(-(V + 65) / 20) * (1 - h) - h / (1 + np.exp(-(V + 35) / 10)),
            an * (1 - n) - np.exp(-(V + 65) / 80) * n / 8,
        ]
    )


def test_the_circles_of_a_linear_centre_are_named_as_neutral():
    van_der_pol = model("x' = y; y' = mu*(1 - x^2)*y - x", {"x": 1, "y": 0}, False, mu=1)
    diagram = se.bifurcate(van_der_pol, "mu", -1, 3, cycles=True)
    assert (diagram.points.l1[0], diagram.points.verdict[0]) == (0, "degenerate")
    assert "neutral" in diagram.ends["reason"].iloc[-1] and diagram.cycles["max_x"].max() < 100


def test_deep_troughs_keep_their_digits():
    cycle = se.bifurcate(ROSENZWEIG, "K", 1, 12, cycles=True).cycles.iloc[-1]

    def rates(t, logs):
        return ROSENZWEIG.rhs(t, np.exp(logs), {**ROSENZWEIG.values, "K": 12}) / np.exp(logs)

    run = solve_ivp(
        rates, (0, 400), [0, 0], "DOP853", rtol=1e-11, atol=1e-11, events=lambda t, z: rates(t, z)[0]
    )
    assert cycle.period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-7)
    assert cycle.min_x == pytest.approx(math.exp(run.y_events[0][-2:, 0].min()), rel=1e-5, abs=0)
    assert cycle.min_x < 1e-11


def test_a_conserved_total_adds_no_multiplier():
    flows = "grazing = P*Z/(1 + P); P' = N*P - grazing - 0.1*P; Z' = grazing - 0.4*Z"
    whole = model(f"{flows}; N' = 0.1*P + 0.4*Z - N*P", {"P": 0, "Z": 0, "N": "T"}, T=1)
    reduced = model(f"{flows}; N = T - P - Z", {"P": 1, "Z": 1}, T=1)
    one, other = (se.bifurcate(x, "T", 1, 8, cycles=True).cycles.iloc[-1] for x in (whole, reduced))
    assert (one.period, one.max_Z) == pytest.approx((other.period, other.max_Z), rel=1e-6)
    assert one.multipliers_re == pytest.approx(other.multipliers_re, rel=1e-4)


def test_a_canard_explosion_is_passed():
    van_der_pol = model("x' = (y - x^3/3 + x)/0.05; y' = a - x", {"x": 1, "y": 0}, False, a=0)
    diagram = se.bifurcate(van_der_pol, "a", 0.5, 1.2, cycles=True)
    cycle = diagram.cycles.iloc[-1]
    run = solve_ivp(
        lambda t, y: van_der_pol.rhs(t, y, {"a": 0.5}),
        (0, 12),
        [2, 0],
        "DOP853",
        rtol=1e-10,
        atol=1e-10,
        events=lambda t, y: y[0],
    )
    assert list(diagram.points.kind) == ["hopf"] and cycle.value == 0.5
    assert cycle.period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-7)


def test_a_creeping_canard_is_not_taken_for_a_homoclinic_orbit():
    oregonator = model(
        "x' = 25*(y/1250 - x*y + x*(1 - x)); y' = 2500*(f*z - y/1250 - x*y); z' = x - z",
        dict.fromkeys("xyz", 0.1), f=1,
    )  # fmt: skip
    diagram = se.bifurcate(oregonator, "f", 2.25, 2.35, cycles=True)
    assert list(diagram.points.kind) == ["hopf", "cycle_fold"] and diagram.cycles["value"].iloc[-1] == 2.25

    def rates(t, u):
        x, y, z = u
        return 25 * (y / 1250 - x * y + x * (1 - x)), 2500 * (2.25 * z - y / 1250 - x * y), x - z

    run = solve_ivp(
        rates, (0, 40), [0.1] * 3, "LSODA", rtol=1e-10, atol=1e-13, events=lambda t, u: u[0] - 0.2
    )
    assert diagram.cycles["period"].iloc[-1] == pytest.approx(np.ptp(run.t_events[0][-3:]), rel=1e-6)


def test_cycles_stop_at_the_time_limit_and_say_where():
    diagram = se.bifurcate(CONTROL, "alpha", -0.3, 2, cycles=True, time_limit=1e-9)
    assert diagram.ends["reason"].iloc[-1] == "the time limit is reached"
    assert "raise the time limit" in diagram.notes[-1] and diagram.cycles["value"].min() > 0.99
    with pytest.raises(se.SweepError, match="time_limit"):
        se.bifurcate(CONTROL, "alpha", -0.3, 2, time_limit=0)
