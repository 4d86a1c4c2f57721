import pytest
from pytest import approx

WITH_COUNTER = """
equations = '''
S' = 1 - S - 2*S*I
I' = 2*S*I - I
C' = 2*S*I
'''
initial = {S = 1, I = 0.1, C = 0}
"""


def test_r0_prints_the_number_with_f_v_and_elasticities(sweep):
    found = sweep("r0", "canine-distemper", "--set", "alpha2=0.0009", "--json").json
    assert found["R0"] == approx(0.85545747830, abs=1e-10)
    assert found["disease_free"]["A_S"] == approx(61.03059581) and found["elasticities"]["lambda"] == approx(
        1
    )
    shown = sweep("r0", "canine-distemper").out
    assert all(x in shown for x in ("1.39789723064", "F: new", "V: transfers", "-2.23835", "alpha1*A_S*A_I"))


def test_r0_asks_for_the_infected_states_and_takes_them(sweep, tmp_path):
    (path := tmp_path / "m.toml").write_text(WITH_COUNTER)
    refused, misspelt = sweep("r0", path), sweep("r0", path, "--infected", "i")
    assert refused.code == misspelt.code == 2
    assert "--infected" in refused.err and "Did you mean 'I'" in misspelt.err
    assert sweep("r0", path, "--infected", "I", "--json").json["R0"] == approx(2)


def test_equilibria_as_json_and_for_a_reader(sweep):
    scenario = ("equilibria", "fractional-eco-epidemic", "--set", "alpha2=1.5", "--set", "alpha=0.65")
    rows = sweep(*scenario, "--json").json
    assert [row["stable"] for row in rows] == [False, False, True, False, True]
    assert rows[0]["eigenvalues"] == [[3, 0], [-0.8, 0], [-1.3, 0]]
    assert rows[2]["state"] == approx({"S": 3.25, "I": 4.05, "P": 0}) and rows[2]["alpha_star"] == approx(
        0.76415097
    )
    shown = sweep(*scenario).out
    assert "s^3 - 0.9 s^2 - 5.26 s - 3.12" in shown and "Routh-Hurwitz" in shown
    assert "46.0199735" in sweep("equilibria", "canine-distemper").out


def test_lines_counters_and_no_equilibrium_at_all_are_told(sweep, tmp_path):
    line = sweep("equilibria", "sir").out
    assert "a line of equilibria" in line and "S + I + R = 1000" in line
    (path := tmp_path / "m.toml").write_text(WITH_COUNTER)
    assert sweep("equilibria", path, "--json").json[-1]["state"] == {
        "S": approx(0.5),
        "I": approx(0.5),
        "C": None,
    }
    path.write_text('equations = "x\' = 1 + x^2"\ninitial = {x = 1}')
    assert sweep("equilibria", path, "--json").json == []
    assert "No equilibrium" in sweep("equilibria", path).out


def test_threshold_gives_the_value_or_says_that_there_is_none(sweep):
    assert sweep("threshold", "canine-distemper", "xi1", -0.01, 0.1, "--json").json["value"] == approx(
        0.04338812364
    )
    none = sweep("threshold", "canine-distemper", "xi1", 0, 0.01, "--json")
    assert (none.code, none.json["value"]) == (0, None) and "no threshold" in none.err
    assert "no threshold" in sweep("threshold", "canine-distemper", "xi1", 0, 0.01).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("threshold", "seir", "beta", 1, 0), "LOW must be less than HIGH"),
        (("threshold", "seir", "bta", 0, 1), "Did you mean 'beta'"),
        (("threshold", "seir", "beta", 0, "inf"), "finite number"),
        (("threshold", "canine-distemper", "b", 0.5, 1), "R0 is undefined for b"),
        (("r0", "seir", "--symbolic", "--time-limit", 0), "seconds above 0"),
    ],
)
def test_a_mistake_is_one_message(sweep, arguments, words):
    result = sweep(*arguments)
    assert (result.code, result.out) == (2, "") and words in result.err
