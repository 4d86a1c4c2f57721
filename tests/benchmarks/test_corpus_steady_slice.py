import pytest

from benchmarks.corpus import load_case, measure

pytestmark = pytest.mark.slow

# Each case costs a compilation, so the slice has few: a drug, many stable states, saddles and Hopf points.
SLICE = ["immune_control", "three_towns", "first_comer", "fox_rabies"]
SAMPLES = 12


@pytest.mark.parametrize("name", SLICE)
def test_no_steady_output_is_wrong_with_the_status_ok(name, tmp_path):
    score = measure(load_case(name, "steady"), SAMPLES, folder=tmp_path)
    verdicts = list(score.samples["verdict"])
    assert "wrong" not in verdicts, score.faults().to_string()
    # Flagging samples must be no way to pass.
    assert verdicts.count("right") >= SAMPLES - 1, score.faults().to_string()
