import pytest

from benchmarks.corpus import load_case, measure

pytestmark = pytest.mark.slow

# Each case costs a compilation, so the slice has few cases: troughs, stiffness, a switch, limits and seasons.
SLICE = [
    ("cholera", "ode"),
    ("two_strains", "ode"),
    ("hiv_therapy", "ode"),
    ("hospital_capacity", "ode"),
    ("west_nile", "ode"),
    ("hiv_tb", "caputo"),
    ("hepatitis_b", "caputo"),
    ("eco_epidemic", "caputo"),
    ("lockdown", "caputo"),
]
SAMPLES = 16


@pytest.mark.parametrize(("name", "kind"), SLICE)
def test_no_sample_is_wrong_with_the_status_ok(name, kind, tmp_path):
    score = measure(load_case(name, kind), SAMPLES, folder=tmp_path)
    verdicts = list(score.samples["verdict"])
    assert "wrong" not in verdicts, score.faults().to_string()
    # Flagging samples must be no way to pass.
    assert verdicts.count("right") >= SAMPLES - 1, score.faults().to_string()
