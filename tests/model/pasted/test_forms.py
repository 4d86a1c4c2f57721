"""Equations as they are pasted, against the same models written out in NumPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from model.pasted.truths import TRUTHS

from sweep_engine import load_model
from sweep_engine.expressions.arithmetic import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")
TEXT = Path(__file__).with_name("forms.txt").read_text(encoding="utf-8")
FORMS = re.findall(r"^=== (\w+) (\S+)\n(.*?)(?=^===|\Z)", TEXT, re.M | re.S)


@pytest.mark.parametrize(("truth", "name", "text"), FORMS, ids=[name for _, name, _ in FORMS])
def test_a_pasted_form_has_the_rates_and_the_start_of_its_model(truth, name, text, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    model = load_model(tmp_path / name)
    rates, start, order = TRUTHS[truth]
    np.testing.assert_allclose(evaluate(model.starts, model.values), start, rtol=1e-14)
    assert set(evaluate(model.orders or (), model.values)) == ({order} if order else set())
    for t, y in zip((3.0, 47.0, 400.0), np.random.default_rng(0).uniform(0.1, 3, (3, len(start)))):
        np.testing.assert_allclose(model.rhs(t, y), rates(t, *y), rtol=1e-12)
