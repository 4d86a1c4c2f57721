"""Models on which R0 or the equilibria were once wrong, with values that were found by other means."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import sweep_engine as se
from sweep_engine.cli import waiting
from sweep_engine.dynamics.equilibria import search

STEADY = Path(__file__).parent / "steady"


def case(name, **values):
    return se.load_model(STEADY / name).with_values(values)


def row(model, **outputs):
    return se.evaluate(model, outputs=outputs).iloc[0]


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("hiv_drug.toml", 10 / 3),
        ("beds_r0.toml", 2.399168322),
        ("vital_switch.toml", 40 / 11),
        ("imitation_game.toml", 10),
    ],
)
def test_r0(name, truth):
    assert float(se.r0(case(name))) == approx(truth, rel=1e-9)
    assert row(case(name), y="R0").y == approx(truth, rel=1e-9)


def test_a_switch_on_a_parameter_makes_no_law():
    found = se.equilibria(case("vital_switch.toml"))
    assert len(found) == 2 and not found[0].laws


def test_a_sample_for_which_a_law_fails_is_unresolved():
    import jax.numpy as jnp

    def rates(t, y, p):
        return jnp.array([y[1] - y[0], y[0] - y[1] - jnp.where(p["k"] > 1e6, y[1], 0.0)]) * jnp.sinc(0 * y)

    model = se.Model.from_function(rates, initial={"x": 1, "y": 1}, parameters={"k": 1.0})
    table = se.evaluate(model, {"k": [1.0, 2e6]}, {"x": "equilibrium(x)"})
    assert table.status[0] == "ok" and table.x[0] == approx(1)
    assert table.status[1] == "unresolved" if model.function else table.x[1] == 0


def test_a_state_that_is_not_hyperbolic_counts_only_if_it_attracts():
    found = se.r0(case("imitation_game.toml"))
    assert found.elasticities["Rz"] == approx(1) and "zero eigenvalue" in " ".join(found.notes)
    repelled = se.r0(case("imitation_game.toml", alpha=-0.002))
    assert repelled.disease_free["p"] == 1


def test_tied_strains_have_two_elasticities():
    found = se.r0(STEADY / "two_strains.ode", infected="I1,I2")
    assert found.elasticities["b1"] == approx(1)
    assert "b1 1 and 0" in found.notes[-1]
    model = se.Model(
        equations=case("two_strains.ode").equations, infected=["I1", "I2"], **_values("two_strains.ode")
    )
    with pytest.warns(se.SweepWarning, match="two sides"):
        assert row(model, y="elasticity(b1)").y == approx(1)


def _values(name):
    return {"parameters": case(name).parameters, "initial": case(name).initial}


def test_a_sweep_finds_a_narrow_window():
    assert row(case("narrow_window.toml"), y="threshold(T, 0, 100)").y == approx(26.0502336, rel=1e-8)


def test_a_window_between_two_points_of_the_grid_is_found():
    b = 0.1 / 1.4999
    truth = 26.3 - 0.3 * math.sqrt(-math.log(0.1 / b - 0.5))
    assert row(case("narrow_window.toml", b=b), y="threshold(T, 0, 100)").y == approx(truth, rel=1e-8)


def test_a_threshold_is_found_in_a_range_of_many_decades():
    truth = brentq(lambda g: 0.05 / (g + 0.01) - 1, 0, 1)
    assert row(case("narrow_window.toml"), y="threshold(g, 0.001, 1e120)").y == approx(truth)


def test_immune_control():
    found = row(case("hiv_control.toml", c=22), count="stable_count()", V="equilibrium(V)")
    assert (found["count"], found.V) == (1, approx(130_557.60, rel=1e-7))


def test_patches():
    model = case("patches_a.toml")
    found = row(model, count="stable_count()", I1=f"equilibrium(I1, {', '.join(model.states)})")
    assert (found["count"], found.I1) == (2, approx(15_324.93, rel=1e-6))
    assert row(case("patches_b.toml"), count="stable_count()")["count"] == 4


def test_a_sweep_finds_what_a_single_search_finds_whatever_its_neighbours():
    model = case("hiv_control.toml")
    random = np.random.default_rng(0)
    values = {name: x * random.uniform(0.9, 1.1, 25) for name, x in model.parameters.items()}
    counts = se.evaluate(model, values, {"n": "stable_count()"}).n
    alone = [se.equilibria(model.with_values({k: x[j] for k, x in values.items()})) for j in range(25)]
    assert list(counts) == [sum(point.stable for point in points) for points in alone]


def _losing_the_endemic_state(monkeypatch, *names):
    for name in names:
        whole = getattr(search.Search, name)

        def without(*arguments, whole=whole):
            roots = whole(*arguments)
            return roots.where(~roots.x.all(0))

        monkeypatch.setattr(search.Search, name, without)


SIS = {"equations": "S' = 1 - S - 4*S*I + I\nI' = 4*S*I - 2*I", "initial": {"S": 1, "I": 0.1}}


def test_the_flow_recovers_a_root_that_the_search_lost(monkeypatch):
    _losing_the_endemic_state(monkeypatch, "roots")
    assert approx(0.5) == row(se.Model(**SIS), I="equilibrium(I)").I


def test_a_list_that_stays_incomplete_is_unresolved(monkeypatch):
    _losing_the_endemic_state(monkeypatch, "roots", "with_neighbours")
    assert row(se.Model(**SIS), n="stable_count()").status == "unresolved"
    with pytest.warns(se.SweepWarning, match="probably missing"):
        se.equilibria(se.Model(**SIS))


@pytest.mark.parametrize(
    "equations",
    [
        "x' = x/2\ny' = x - y",  # runs away
        "x' = x*(1 - x) - 0.1\ny' = x - y",  # can leave the positive states
    ],
)
def test_a_flow_that_escapes_is_not_held_to_the_theorem(equations):
    assert row(se.Model(equations=equations, initial={"x": 1, "y": 1}), n="stable_count()").status == "ok"


def test_a_flow_that_dies_out_where_its_rates_are_undefined_is_not_held_to_the_theorem():
    equations = "x' = 0.1*x - 2*x*y/(x + y)\ny' = 2*x*y/(x + y) - y"
    with pytest.warns(se.SweepWarning, match="0/0"):
        assert row(se.Model(equations=equations, initial={"x": 1, "y": 1}), n="stable_count()").status == "ok"


def test_a_large_model_gives_its_main_states_and_says_what_it_left(sweep, monkeypatch):
    monkeypatch.setattr(waiting, "SECONDS", 0.05)
    said = sweep("equilibria", STEADY / "groups_50.toml", "--json")
    healthy, endemic = json.loads(said.out)
    assert not healthy["stable"] and healthy["state"]["S_7"] == approx(1000)
    force = np.zeros(50) + 0.1
    leaving = np.linspace(0.1, 0.198, 50) + 0.01
    for _ in range(500):
        infected = 10 * force / (force + 0.01) * (0.2 / 0.21) / leaving
        force = 0.4 * (infected + 0.1 * infected.mean()) / 1000
    assert endemic["stable"] and [endemic["state"][f"I_{k}"] for k in range(1, 51)] == approx(infected)
    assert "were not sought" in " ".join(said.err.split()) and "along the flow" in said.err


def test_a_very_fast_state_makes_no_law_and_hides_no_slow_mode():
    """The Brusselator, with its cubic term as a state of its own. It is stable below b = 2."""
    equations = "x' = 1 - (b + 1)*x + z\ny' = b*x - z\nz' = 1e13*(x^2*y - z)"
    model = se.Model(equations=equations, parameters={"b": 1}, initial=dict.fromkeys("xyz", 1))
    table = se.evaluate(model, {"b": [1.9, 2.1]}, {"n": "stable_count()", "y": "equilibrium(y)"})
    assert list(table.n) == [1, 0] and list(table.y) == approx([1.9, 2.1])
