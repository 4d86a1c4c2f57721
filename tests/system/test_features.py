"""A feature that nothing declares is refused everywhere, with no code written for it."""

import dataclasses
from pathlib import Path

import pytest
import typer

import sweep_engine as se
from sweep_engine.cli import app
from sweep_engine.evaluation.functions import FUNCTIONS
from sweep_engine.solvers.methods import METHODS
from sweep_engine.system import System, features
from sweep_engine.verification.terms import VERIFIERS

MODEL = """
equations = ["S' = mu - beta*S*I - mu*S", "I' = beta*S*I - gamma*I"]
parameters = { beta = 0.5, gamma = 0.2, mu = 0.1 }
initial = { S = 0.9, I = 0.1 }
infected = ["I"]
"""
STUDY = 'model = "m.toml"\n[vary]\nbeta = "20%"\n[design]\nsamples = 20\n'
DATA = '[data]\ntimes = [1, 2]\ncolumns.y = [1, 2]\n[observe]\ny = { output = "I", noise = "poisson" }\n'
REFUSAL = "has lags, which .* does not support"

COMMANDS = {
    "new": "n --model m.toml",
    "show": "m.toml",
    "simulate": "m.toml --t-end 1",
    "phase": "m.toml S I",
    "derivatives": "m.toml final(I) --t-end 1",
    "r0": "m.toml",
    "threshold": "m.toml beta 0 1",
    "equilibria": "m.toml",
    "bifurcate": "m.toml beta 0.1 1",
    "orbits": "m.toml beta 0.1 1",
    "regimes": "m.toml beta 0.1 1 gamma 0.1 1",
    "prcc": "m.toml",
    "run": "s.toml --out other",
    "submit": "s.toml --shards 2 --out q --dry-run",
    "fit": "f.toml --out f",
    "analyze": "run",
    "verify": "run",
    "report": "run",
}
WITHOUT_A_MODEL = {"models", "devices", "status"}
ARGUMENTS = {
    "at": "I, 1",
    "first_time": "I > 1",
    "last_time": "I > 1",
    "change": "beta, beta=1",
    "sensitivity": "max(I), beta",
    "elasticity": "beta",
    **dict.fromkeys(("threshold", "hopf", "fold", "branch_point"), "beta, 0.1, 1"),
    **dict.fromkeys(("R0", "stable_count", "log_likelihood", "sse"), ""),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Delayed(System):
    lags: tuple[float, ...] = (1.0,)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a run that was made before the model had the feature."""
    folder = tmp_path_factory.mktemp("features")
    for name, text in {"m.toml": MODEL, "s.toml": STUDY, "f.toml": STUDY + DATA}.items():
        (folder / name).write_text(text, encoding="utf-8")
    se.run(folder / "s.toml", folder / "run", report=False)
    return folder


@pytest.fixture
def delayed(folder, monkeypatch):
    plain = se.Model.system.func
    monkeypatch.setattr(se.Model, "system", property(lambda model: Delayed(**vars(plain(model)))))
    monkeypatch.chdir(folder)


def test_the_cases_cover_every_command():
    assert {*COMMANDS, *WITHOUT_A_MODEL} == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_refuses_it(command, delayed, sweep):
    before = set(Path().rglob("*"))
    done = sweep(command, *COMMANDS[command].split())
    assert done.code and "has lags, which" in done.err
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_output_refuses_it(name, delayed):
    output = f"{name}({ARGUMENTS.get(name, 'I')})"
    with pytest.raises(se.SweepError, match=REFUSAL):
        if FUNCTIONS[name].reads_data:
            Path("f.toml").with_name("data.toml").write_text(f'{STUDY}{DATA}[outputs]\ny = "{output}"\n')
            se.run("data.toml", "unwritten")
        else:
            se.evaluate("m.toml", None, output, t_end=2)


@pytest.mark.parametrize("method", [*METHODS, "diffrax:Tsit5"])
def test_every_method_refuses_it_even_once_the_outputs_take_it(method, delayed, monkeypatch):
    monkeypatch.setattr(features, "OVER_TIME", features.Support(title="", takes=("lags",)))
    with pytest.raises(se.SweepError, match=f"has lags, which the method {method} does not"):
        se.simulate("m.toml", 1, method=method)


def test_a_retry_hands_no_sample_to_a_method_that_lacks_it(delayed, monkeypatch):
    taken = features.Support(title="", takes=("lags",))
    monkeypatch.setattr(features, "OVER_TIME", taken)
    monkeypatch.setitem(METHODS, "tsit5", dataclasses.replace(METHODS["tsit5"], support=taken))
    model = se.load_model("m.toml")
    assert se.simulate(model, 50).attrs["method"] == "tsit5"
    with pytest.raises(se.SweepError, match="has lags, which the method rosenbrock does not"):
        se.simulate(model.with_values(mu=1e7), 50)


def test_a_feature_is_left_out_only_where_its_note_is_given(delayed, monkeypatch):
    noted = features.Support(title="it", leaves_out={"lags": "the lags are left out"})
    monkeypatch.setattr(features, "R0", noted)
    monkeypatch.setitem(
        FUNCTIONS, "stable_count", dataclasses.replace(FUNCTIONS["stable_count"], support=noted)
    )
    monkeypatch.setattr(features, "EQUILIBRIA", noted)
    with pytest.warns(se.SweepWarning, match="the lags are left out"):
        se.evaluate("m.toml", None, "stable_count()")
    with pytest.raises(se.SweepError, match=REFUSAL):
        se.r0("m.toml")


def test_a_model_gives_neither_rates_nor_latex_without_it(delayed):
    model = se.load_model("m.toml")
    assert model._repr_latex_() is None
    with pytest.raises(se.SweepError, match=REFUSAL):
        model.rhs(0, [1, 1])


def test_every_output_has_a_verifier_but_those_that_read_data():
    assert set(VERIFIERS) == {name for name, function in FUNCTIONS.items() if not function.reads_data}


def cell(support, feature):
    if feature in support.takes:
        return "yes"
    if feature in support.leaves_out:
        return "left out, with a note"
    return support.limits.get(feature, "no")


def test_the_manual_has_the_table():
    lines = ["| | " + " | ".join(x.title[0].upper() + x.title[1:] for x in features.FEATURES.values()) + " |"]
    lines.append("|---" * (len(features.FEATURES) + 1) + "|")
    for support in vars(features).values():
        if isinstance(support, features.Support):
            cells = [
                support.title[0].upper() + support.title[1:],
                *(cell(support, x) for x in features.FEATURES),
            ]
            lines.append(f"| {' | '.join(cells)} |")
    table = "\n".join(lines)
    assert table in (Path(__file__).parents[2] / "docs/features.md").read_text(encoding="utf-8"), table
