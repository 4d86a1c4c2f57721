"""Equations as they are pasted, against the same models written out in NumPy."""

import re
from pathlib import Path

import numpy as np
import pytest
from readers.pasted import later_truths, truths

from sweep_engine import SweepError, load_model
from sweep_engine.expressions.arithmetic import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::sweep_engine.SweepWarning")


def read_forms(file, models):
    text = Path(__file__).with_name(file).read_text(encoding="utf-8")
    found = re.findall(r"^=== (\w+) (\S+)\n(.*?)(?=^===|\Z)", text, re.M | re.S)
    return [(models.TRUTHS[truth], name, form) for truth, name, form in found]


# The later forms were written without sight of the reader. All are model-written.
FORMS = read_forms("forms.txt", truths) + read_forms("later_forms.txt", later_truths)


@pytest.mark.parametrize(("truth", "name", "text"), FORMS, ids=[name for _, name, _ in FORMS])
def test_a_pasted_form_has_the_rates_and_the_start_of_its_model(truth, name, text, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    if "\\begin{tabular}" in text:
        with pytest.raises(SweepError, match="Each needs a value.* Values in a table are not read"):
            load_model(tmp_path / name)
        return
    model = load_model(tmp_path / name)
    rates, start, order = truth
    np.testing.assert_allclose(evaluate(model.starts, model.values), start, rtol=1e-14)
    assert set(evaluate(model.orders or (), model.values)) == ({order} if order else set())
    for t, y in zip((3.0, 47.0, 400.0), np.random.default_rng(0).uniform(0.1, 3, (3, len(start)))):
        np.testing.assert_allclose(model.rhs(t, y), rates(t, *y), rtol=1e-12)
