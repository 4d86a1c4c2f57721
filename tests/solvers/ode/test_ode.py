import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep_engine as se

BACKENDS = ["lanes", "xla"]


def model(equations, initial, nonnegative=True, **parameters):
    return se.Model(equations=equations, initial=initial, parameters=parameters, nonnegative=nonnegative)


def one(m, outputs, **solve):
    return se.evaluate(m, None, outputs, **solve).iloc[0]


def distemper(t, y, alpha2, b):
    AS, PS, AI, PI, AR = y[:5]
    adults, pups = AS * (1e-4 * AI + alpha2 * PI), PS * (2.4e-4 * PI + 3e-4 * AI)
    return [
        1 + 0.00274 * PS + 0.01667 * AR - adults - 0.02 * AS,
        b * AS + 0.001 * AR - pups - 0.02274 * PS,
        adults + 0.0027 * PI - 0.0425 * AI,
        pups + 0.001 * AI - 0.0779 * PI,
        0.0402 * PI + 0.0082 * AI - 0.03667 * AR,
        AI,
    ]


@pytest.mark.parametrize(
    ("method", "backend"),
    [
        ("tsit5", "lanes"),
        ("tsit5", "xla"),
        ("dop853", "lanes"),
        ("rosenbrock", "lanes"),
        pytest.param("rosenbrock", "xla", marks=pytest.mark.slow),
        ("diffrax:Dopri5", "auto"),
    ],
)
def test_every_output_is_as_accurate_as_the_solve(method, backend):
    samples = pd.DataFrame({"alpha2": [0.0009, 0.003, 0.005], "b": [0.03, 0.02, 0.035]})
    outputs = ["final(A_S)", "max(A_I)", "time_of_max(A_I)", "integral(A_I)", "at(P_I, 20.5)", "min(A_S)"]
    outputs += ["mean(A_I, after=20.5)"]
    table = se.evaluate(
        "canine-distemper", samples, outputs, t_end=365, rtol=1e-9, method=method, backend=backend
    )
    assert table.attrs["backend"] == ("xla" if backend == "auto" else backend)
    for args, (_, row) in zip(samples.to_numpy(), table.iterrows()):
        turning = [lambda t, y, *p, k=k: distemper(t, y, *p)[k] for k in (2, 0)]
        start = [5000, 100, 1, 1, 0, 0]
        truth = solve_ivp(
            distemper,
            (0, 365),
            start,
            "DOP853",
            args=args,
            rtol=1e-13,
            atol=1e-13,
            dense_output=True,
            events=turning,
        )
        end, middle = truth.y[:, -1], truth.sol(20.5)
        expected = [end[0], truth.y_events[0][0, 2], truth.t_events[0][0], end[5], middle[3]]
        expected += [truth.y_events[1][:, 0].min(), (end[5] - middle[5]) / 344.5]
        np.testing.assert_allclose(row[outputs].to_numpy(float), expected, rtol=2e-7)


@pytest.mark.parametrize(
    ("method", "order", "step"),
    [("tsit5", 5, 0.025), ("rosenbrock", 5, 0.1), ("dop853", 8, 0.5), ("diffrax:Euler", 1, 0.008)],
)
def test_each_method_has_its_order(method, order, step):
    m = model("x' = x*cos(t)*1 - x^2 + exp(2*sin(t))", {"x": 1})
    errors = [
        abs(one(m, "final(x)", t_end=8, method=method, step=h, rtol=0.5, atol=1).iloc[0] - np.exp(np.sin(8)))
        for h in (step, step / 2)
    ]
    assert order - 0.3 < np.log2(errors[0] / errors[1]) < order + 0.3


def test_a_peak_is_found_between_long_steps():
    row = one(model("x' = 1 - t", {"x": 0}, False), ["max(x)", "time_of_max(x)", "min(x)"], t_end=3)
    assert row.steps < 10
    assert list(row[:3]) == pytest.approx([0.5, 1, -1.5], abs=1e-12)


def test_an_output_that_moves_faster_than_the_states_is_resolved():
    row = one(model("x' = 1", {"x": 0}), ["max(x*sin(x))", "time_of_max(x*sin(x))"], t_end=100, rtol=1e-8)
    time = brentq(lambda x: np.sin(x) + x * np.cos(x), 95, 96.5)
    assert list(row[:2]) == pytest.approx([time * np.sin(time), time], rel=1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
def test_saved_trajectories_match_the_closed_form_and_change_no_step(backend):
    m = model("x' = r*x*(1 - x)", {"x": 0.01}, r=1)
    rates = np.array([0.5, 1, 2])
    plain = se.evaluate(m, {"r": rates}, "final(x)", t_end=10, rtol=1e-8, backend=backend)
    for save in (41, [0.3, 2, 7.77]):
        table = se.evaluate(m, {"r": rates}, "final(x)", t_end=10, rtol=1e-8, backend=backend, save=save)
        exact = 1 / (1 + 99 * np.exp(-np.outer(rates, table.attrs["t"])))
        np.testing.assert_allclose(np.stack(table.x), exact, rtol=1e-7)
        assert list(table.steps) == list(plain.steps)


def robertson(t, y):
    a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [b - a, a - b - c, c]


ROBERTSON = "x' = -0.04*x + 1e4*y*z\ny' = 0.04*x - 1e4*y*z - 3e7*y^2\nz' = 3e7*y^2"


@pytest.mark.parametrize("backend", BACKENDS)
def test_robertson_needs_no_option(backend):
    m = model(ROBERTSON, {"x": 1, "y": 0, "z": 0})
    row = one(m, ["final(x)", "final(y)", "final(z)"], t_end=1e5, backend=backend)
    truth = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-16).y[:, -1]
    np.testing.assert_allclose(row[:3].to_numpy(float), truth, rtol=1e-5)
    assert (row.status, row.method) == ("ok", "rosenbrock")
    assert row.steps < 400


def test_only_the_stiff_samples_of_van_der_pol_are_solved_again():
    m = model("x' = v\nv' = mu*(1 - x^2)*v - x", {"x": 2, "v": 0}, False, mu=1)
    table = se.evaluate(m, {"mu": [0.5, 1000]}, "final(x)", t_end=2000)
    assert list(table.method) == ["taylor", "rosenbrock"]
    truth = solve_ivp(
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 2000),
        [2, 0],
        "Radau",
        rtol=1e-9,
        atol=1e-9,
    )
    assert table["final(x)"][1] == pytest.approx(truth.y[0, -1], rel=1e-4)


def test_a_stiff_model_too_large_to_unroll_matches_its_matrix_exponential():
    from scipy.linalg import expm

    rates = np.logspace(-1, 6, 12)
    lines = [f"x{k}' = {f'{rates[k - 1]}*x{k - 1}' if k else '0'} - {rates[k]}*x{k}" for k in range(12)]
    m = model("\n".join(lines), {f"x{k}": 1 for k in range(12)})
    row = one(m, ["final(x1)", "final(x5)"], t_end=10)
    truth = expm(10 * (np.diag(rates[:-1], -1) - np.diag(rates))) @ np.ones(12)
    assert row.method == "rosenbrock"
    assert list(row[:2]) == pytest.approx(truth[[1, 5]], rel=1e-5)


PULSES = [
    ("where(t > s and t < s + 2, 1, 0)", 2),
    ("heaviside(t - s) - heaviside(t - s - 2)", 2),
    ("(abs(t - s) < 1)", 2),
    ("max(0, 1 - abs(t - s))", 1),
    ("(mod(t - s, 73) < 2)", 10),
    ("exp(-(t - s)^2)", np.sqrt(np.pi)),
    ("(cos(2*pi*(t - s)/365) > cos(2*pi/365))", 2),
]


@pytest.mark.parametrize(("pulse", "area"), PULSES)
def test_a_two_day_pulse_is_never_stepped_over(pulse, area):
    starts = np.random.default_rng(0).uniform(10, 350, 200)
    table = se.evaluate(model(f"x' = {pulse}", {"x": 0}, s=1), {"s": starts}, "final(x)", t_end=365)
    np.testing.assert_allclose(table["final(x)"], area, rtol=1e-4 if "cos" in pulse else 1e-6)


@pytest.mark.parametrize(
    ("method", "backend"), [("tsit5", "lanes"), ("rosenbrock", "lanes"), ("tsit5", "xla")]
)
def test_an_intervention_starts_exactly_on_time(method, backend):
    m = model("x' = (0.1 - where(t > s, 0.3, 0))*x", {"x": 1}, s=1)
    s = np.array([0, 3.3, 9.99, 10, 12])
    outputs = ["final(x)", "max(x)", "time_of_max(x)"]
    table = se.evaluate(m, {"s": s}, outputs, t_end=10, rtol=1e-9, method=method, backend=backend)
    s = np.minimum(s, 10)
    np.testing.assert_allclose(table[outputs].T, [np.exp(1 - 0.3 * (10 - s)), np.exp(0.1 * s), s], rtol=1e-7)


def test_time_above_a_level_is_counted_from_a_state_of_zero():
    m = model("x' = 1", {"x": 0})
    assert one(m, "integral(x > 7000.5)", t_end=1e4).iloc[0] == pytest.approx(2999.5, rel=1e-6)


FAILURES = [
    ("x' = k*x^2", "blow_up", {}),
    ("x' = k*x^2", "blow_up", {"method": "rosenbrock"}),
    ("x' = 200*k*x", "blow_up", {}),
    ("x' = -k", "negative_state", {}),
    ("x' = k*sqrt(2 - t)", "non_finite", {}),
    ("x' = log(1 - 2*k)", "non_finite", {}),
    ("x' = k*cos(1e4*t)", "max_steps", {"max_steps": 500}),
]


@pytest.mark.parametrize(("equation", "status", "options"), FAILURES)
def test_a_failure_keeps_its_row_and_spoils_no_neighbour(equation, status, options):
    table = se.evaluate(
        model(equation, {"x": 1}, k=1), {"k": [0, 1, 0, np.nan]}, "final(x)", t_end=5, **options
    )
    if "sqrt" in equation:
        assert table.status[1] == status
    else:
        assert list(table.status) == ["ok", status, "ok", "invalid_input"]
        np.testing.assert_array_equal(table["final(x)"], [1, np.nan, 1, np.nan])


def test_a_singularity_that_bounds_the_state_is_a_step_too_small():
    row = one(model("x' = -1/x", {"x": 1}, nonnegative=False), ["at(x, 0.32)", "final(x)"], t_end=1)
    assert (row.iloc[0], row.status) == (pytest.approx(0.6, rel=1e-5), "step_too_small")


def test_an_output_from_before_the_failure_is_kept():
    row = one(model("x' = x^2", {"x": 1}), ["at(x, 0.5)", "final(x)"], t_end=2)
    assert row.iloc[0] == pytest.approx(2, rel=1e-5)
    assert np.isnan(row.iloc[1])
    assert row.status == "blow_up"


def test_a_trial_step_outside_the_domain_is_rejected_and_no_more():
    row = one(model("x' = -sqrt(x)", {"x": 1}), "final(x)", t_end=1.99, rtol=1e-3)
    assert row.iloc[0] == pytest.approx(0.005**2, rel=0.2)


def test_simulate_follows_a_negative_state_and_says_so():
    with pytest.warns(se.SweepWarning, match="negative_state at t ="):
        table = se.simulate(model("x' = -1", {"x": 1}), 3, step=0.5)
    np.testing.assert_allclose(table.x, 1 - np.arange(7) / 2, atol=1e-12)


@pytest.mark.parametrize(("states", "coupled"), [(40, False), (24, True)])
def test_large_stiff_systems_agree_with_radau(states, coupled):
    """A chain is factored as written-out sparse code; a full matrix by a loop."""
    rates, names = np.geomspace(1, 1e5, states), [f"x{k}" for k in range(states)]
    lines = [
        f"x{k}' = {rates[k]}*({names[k - 1]} - x{k}) - x{k}*{'T' if coupled else names[k]}"
        for k in range(states)
    ]
    m = model("\n".join([*lines, f"T = {' + '.join(names)}"]), dict(zip(names, np.linspace(0, 1, states))))
    row = one(m, ["final(x0)", "final(x9)"], t_end=5, rtol=1e-8, method="rosenbrock", backend="lanes")
    truth = solve_ivp(
        lambda t, x: rates * (np.roll(x, 1) - x) - x * (x.sum() if coupled else x),
        (0, 5),
        np.linspace(0, 1, states),
        "Radau",
        rtol=1e-10,
        atol=1e-13,
    )
    np.testing.assert_allclose(row.iloc[:2].to_numpy(float), truth.y[[0, 9], -1], rtol=1e-6)


def test_a_pivot_that_cancels_rejects_the_step():
    import jax.numpy as jnp

    from sweep_engine.backends.tracing import own_settings
    from sweep_engine.solvers.ode.elimination import Elimination

    plan, J = Elimination(np.arange(2), 1), np.array([[2.0, 1.0], [-5.0, -3.0]])
    with own_settings():
        assert np.isnan(plan.solver(2.0001, jnp.asarray(J))(jnp.ones(2))).all()
        found = plan.solver(3.0, jnp.asarray(J))(jnp.ones(2))
    np.testing.assert_allclose(found, np.linalg.solve(3 * np.eye(2) - J, np.ones(2)))


def test_an_implicit_diffrax_solver_takes_a_stiff_problem_in_few_steps():
    m = model("x' = -1e6*(x - cos(t)) - sin(t)", {"x": 1}, nonnegative=False)
    row = one(m, "final(x)", t_end=2, method="diffrax:Kvaerno5")
    assert row["final(x)"] == pytest.approx(np.cos(2), rel=1e-5) and row.steps < 1000


def test_thousands_of_listed_times_are_each_saved():
    times = 4 * np.linspace(0, 1, 5000) ** 1.5
    path = se.simulate(model("x' = -x", {"x": 1}), 4, save=times, rtol=1e-9)
    np.testing.assert_allclose(path.x, np.exp(-times), rtol=1e-7)
