import pytest

import sweep_engine as se

DESIGN = {"samples": 40}


def test_every_spelling_of_r0_gets_the_share_of_samples_above_one(tmp_path):
    outputs = {"plain": "R0", "subscript": "R_0", "called": "R0( )", "bracketed": "(R0)", "twice": "2*R0"}
    study = se.Study(model="sir", vary={"beta": "99%"}, design=DESIGN, outputs=outputs)
    run = se.run(study, tmp_path, report=False)
    table = run.analysis.tables["exceedance"]
    share = (run.column("plain") > 1).mean()
    assert 0 < share < 1
    assert list(table["output"]) == ["plain", "subscript", "called", "bracketed"]
    assert list(table["probability"]) == pytest.approx([share] * 4)


@pytest.mark.parametrize("name", ["R0", "R_0"])
def test_what_a_model_itself_calls_r0_gets_that_share_too(tmp_path, name):
    model = se.Model(equations=f"{name} = 2*k\ny' = -{name}*y", parameters={"k": 0.5}, initial={"y": 1})
    study = se.Study(model=model, vary={"k": [0, 1]}, design=DESIGN, outputs={"own": name})
    table = se.run(study, tmp_path, report=False).analysis.tables["exceedance"]
    assert list(table["probability"]) == [0.5]
