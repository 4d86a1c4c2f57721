import pytest

from benchmarks.corpus import load_case
from benchmarks.corpus.rewritings import compare, pose, rewritten

# Each form costs a compilation, so the slice has few, and they share their originals.
QUICK = [
    ("lockdown", "ode", "values", "time_unit"),
    ("lockdown", "ode", "values", "rearrange_tests"),
    ("lockdown", "ode", "values", "tighter_rtol"),
]
SLOW = [
    ("lockdown", "ode", "values", "fast_state"),
    ("lockdown", "ode", "values", "longer_time"),
    ("culling", "events", "values", "remainder"),
    ("culling", "events", "values", "some_numbers"),
    ("hepatitis_b", "caputo", "values", "mixed_units"),
    ("leaky_vaccine", "steady", "values", "rename"),
    ("leaky_vaccine", "steady", "values", "state_unit"),
    ("leaky_vaccine", "steady", "values", "expand"),
    ("lockdown", "ode", "derivatives", "rearrange_tests"),
    ("pertussis_boosting", "ode", "orbits", "time_unit"),
    ("saturated_treatment", "ode", "fit", "state_unit"),
    ("zika", "ode", "r0", "all_numbers"),
    ("two_strains", "ode", "r0", "remainder"),
]
# The product still fails these. Each moves to the list above when it is mended.
KNOWN_FAULTS = [
    ("fox_rabies", "steady", "r0", "some_numbers"),
    ("leaky_vaccine", "steady", "r0", "remainder"),
    ("logistic_vector", "steady", "r0", "remainder"),
    ("ebola", "ode", "values", "infected_remainder"),
]
STILL_FAILS = pytest.mark.xfail(raises=AssertionError, strict=True)
SAMPLES = 4


@pytest.mark.parametrize(
    ("name", "kind", "question", "rewriting"),
    [
        *QUICK,
        *(pytest.param(*entry, marks=pytest.mark.slow) for entry in SLOW),
        *(pytest.param(*entry, marks=[pytest.mark.slow, STILL_FAILS]) for entry in KNOWN_FAULTS),
    ],
)
def test_equal_forms_give_equal_answers(name, kind, question, rewriting):
    original = pose(load_case(name, kind), question, SAMPLES)
    comparison = compare(original, rewritten(original, rewriting))
    # Flagging samples must be no way to pass.
    assert set(comparison.verdicts()) == {"agree"}, comparison.values.to_string()
