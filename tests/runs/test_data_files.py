import numpy as np
import pytest

import sweep_engine as se

MODEL = """
equations = "y' = -k*w(t)*y"
parameters = { k = 1 }
initial = { y = 1 }
series = { w = { file = "w.csv" } }
"""
STUDY = """
model = "m.toml"
vary = { k = [0.1, 0.2] }
design = { samples = 40 }
solve = { t_end = 2 }
outputs = ["final(y)"]
"""


def test_a_run_goes_on_without_its_data_file_but_not_with_another(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    (study := tmp_path / "s.toml").write_text(STUDY)
    (data := tmp_path / "w.csv").write_text("t,w\n0,1\n2,3\n")
    assert not se.run(study, tmp_path / "run", chunk_size=10, shard="0/2").complete
    data.write_text("t,w\n0,1\n2,4\n")
    with pytest.raises(se.SweepError, match="series.w.values"):
        se.run(study, tmp_path / "run")
    data.unlink()
    with pytest.raises(se.SweepError, match="w.csv"):
        se.run(study, tmp_path / "other")
    with pytest.warns(se.SweepWarning, match="goes on with the study as"):
        run = se.run(study, tmp_path / "run")
    assert run.samples["final(y)"].tolist() == pytest.approx(np.exp(-4 * run.samples["k"]).tolist(), rel=1e-5)
    assert (tmp_path / "run/report.html").exists()
