"""A reader is imported only for foreign text, a file is built once, and each load gives its own warnings."""

import dataclasses
import pickle
import subprocess
import sys
import warnings

import pytest

from sweep_engine import Model, SweepError, SweepWarning

SCRIPT = """
import sys
import sweep_engine as se

def readers():
    return [name for name in sys.modules if name.startswith("sweep_engine.readers")]

for source in [*se.list_models(), sys.argv[1]]:
    se.load_model(source)._repr_latex_()
se.evaluate("sir", {"beta": [0.3]}, "R0")
assert not readers(), readers()
se.Model(equations="dxdt = -2*x", initial={"x": 1})
assert readers()
"""
INDEXED = """
equations = "x[i]' = -x[i]*sum(2*k[j])"
parameters = { k = [1, 2] }
initial = { x = [1, 2, 3] }
"""
DOUBTFUL = {"x' = 0.3-0.5": "read as it stands", "x' = pi - x": "pi is read as 3.14159"}


def test_our_own_models_import_no_reader(tmp_path):
    (tmp_path / "model.toml").write_text(INDEXED, encoding="utf-8")
    subprocess.run([sys.executable, "-c", SCRIPT, str(tmp_path / "model.toml")], check=True)


def test_a_file_of_equations_is_built_once(load, monkeypatch):
    built = []
    settle = Model._settle
    monkeypatch.setattr(Model, "_settle", lambda *arguments: built.append(settle(*arguments)))
    assert load("I' = -k*I\nk = 2\nI(0) = 1\ninfected = I", ".txt").infected == ("I",)
    assert len(built) == 1


def test_a_faulty_setting_does_not_make_a_file_foreign(load):
    with pytest.raises(SweepError, match="infected: 'Q' is not a state"):
        load("x' = -k*x\nk = 2\nx(0) = 1\ninfected = Q", ".txt")


@pytest.mark.parametrize(("equations", "doubt"), DOUBTFUL.items())
def test_each_load_warns_once_and_no_copy_does(equations, doubt, load):
    table = f'equations = "{equations}"\ninitial = {{ x = 1 }}'
    for text, ending in 2 * [(table, ".toml"), (f"{equations}\nx(0) = 1", ".txt")]:
        with pytest.warns(SweepWarning, match=doubt) as caught:
            model = load(text, ending)
        assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        pickle.loads(pickle.dumps(model)).with_values({"x(0)": 2})
    with pytest.warns(SweepWarning, match=doubt):
        dataclasses.replace(model, equations=f"{equations}  # edited")
