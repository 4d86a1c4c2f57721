import pytest
from matplotlib.mathtext import MathTextParser

from sweep_engine import Model, list_models, load_model, show
from sweep_engine.model.latex import symbol
from sweep_engine.model.model_file import read_model_text, to_table


def test_text_shows_what_was_understood(sweep):
    result = sweep("show", "sir", "--set", "beta=1/2")
    assert "I' = beta*S*I/N - gamma*I" in result.out
    assert "beta  = 0.5  1/day  transmission" in result.out
    assert "S(0) = 990" in result.out


@pytest.mark.parametrize(
    ("right", "expected"),
    {
        "-beta*x/(1 + x)": r"- \frac{\beta\,x}{1 + x}",
        "1 - (x - beta)": r"1 - \left(x - \beta\right)",
        "(-x)^2 + (x^2)^3": r"{\left(- x\right)}^{2} + {\left({x}^{2}\right)}^{3}",
        "x*2*-3": r"x \cdot 2\,\left(- 3\right)",
        "1e-5^x": r"{\left(1 \times 10^{-5}\right)}^{x}",
        "sqrt(x)*(x >= 1)": r"\sqrt{x}\,\left[x \ge 1\right]",
    }.items(),
)
def test_latex_keeps_the_meaning(right, expected):
    model = Model(equations=f"x' = {right}", parameters={"beta": 1}, initial={"x": 1})
    assert rf"\frac{{dx}}{{dt}} &= {expected}" + "\n" in show(model, format="latex")


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "alpha1": r"\alpha_{1}",
        "λ": r"\lambda",
        "C_1_2": "C_{1,2}",
        "_x": r"\mathrm{\_x}",
        "S(0)": "S(0)",
    }.items(),
)
def test_names_become_symbols(name, expected):
    assert symbol(name) == expected


@pytest.mark.parametrize("name", list_models())
def test_the_latex_of_each_built_in_model_typesets(name):
    model = load_model(name)
    rows = model._repr_latex_().splitlines()[2:-2]
    assert len(rows) >= len(model.states)
    assert (r"D^{\alpha}" in rows[0]) == (model.order is not None)
    for row in rows:
        MathTextParser("path").parse("$" + row.replace("&", "").removesuffix("\\\\") + "$")


def test_awkward_text_survives_the_model_file():
    note = 'a "quote" """ \\ \n [table] \x1b'
    model = Model(
        name=note,
        equations='x\' = -β*x # """ \\',
        parameters={"β": 0.1 + 0.2, "big": 1e300},
        initial={"x": "2*β"},
        order={"x": "β"},
        descriptions={"β": note},
    )
    assert to_table(read_model_text(show(model, format="toml"))) == to_table(model)


def test_show_converts_a_file_and_overwrites_nothing(sweep, tmp_path):
    (tmp_path / "decay.ode").write_text("x'=-k*x\npar k=2\ninit x=1")
    command = "show", tmp_path / "decay.ode", "--out", tmp_path / "decay.toml"
    assert sweep(*command).code == 0
    again = sweep(*command, "--set", "k=3")
    assert (again.code, "exists already" in again.err) == (2, True)
    assert load_model(tmp_path / "decay.toml").rhs(0, [1.0]) == [-2]
    assert "Did you mean 'latex'" in sweep("show", "sir", "--format", "LaTeX").err


def test_json_lists_the_models_and_gives_a_models_tables(sweep):
    assert [row["name"] for row in sweep("models", "--json").json] == list_models()
    assert load_model(sweep("show", "seir", "--json").json).key == load_model("seir").key


@pytest.mark.parametrize("name", ["sir", "allee-predator-prey", "fractional-eco-epidemic"])
def test_a_new_project_runs_as_it_is(sweep, tmp_path, name):
    files = sweep("new", tmp_path / "first", "--model", name, "--json").json
    assert to_table(load_model(files["model"])) == to_table(load_model(name))
    result = sweep("run", files["study"], "--out", tmp_path / "run", "--samples", 40, "--json")
    assert result.json["status"] == {"ok": 40}


def test_new_writes_nothing_beside_a_file_that_it_would_replace(sweep, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert sweep("new", tmp_path).code == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"study.toml": "mine"}
