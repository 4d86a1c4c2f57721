"""report.html and the files beside it."""

import base64
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import fsspec
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sweep_engine as se


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = se.r0_study("canine-distemper", samples=200, seed=42)
    return se.run(study, tmp_path_factory.mktemp("run"), chunk_size=100)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


def test_the_page_is_one_offline_file_that_tells_what_was_done(finished):
    page = Page(finished.folder / "report.html")
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert {"math", "mfrac"} <= page.tags and not {"script", "link"} & page.tags
    for words in (
        *("200 samples", "Latin hypercube sampling, with seed 42", "next-generation matrix", "PRCC"),
        *("uniform on [0.015, 0.025]", "adult infected by pup", "1/(dog day)", "alpha1*A_S*A_I + alpha2"),
        *(f"sweep-engine {se.__version__}", f"JAX {finished.versions['jax']}", "No sample failed"),
    ):
        assert words in page.text
    assert "were solved" not in page.text
    embedded = {base64.b64decode(link.partition(",")[2]) for link in page.links if link.startswith("data:")}
    assert len(figures := list((finished.folder / "figures").iterdir())) == 4
    assert {path.read_bytes() for path in figures} <= embedded


def test_exported_tables_hold_the_stored_numbers(finished):
    stored = pd.read_parquet(finished.folder / "prcc.parquet").set_index("parameter")
    table = pd.read_csv(finished.folder / "tables/prcc.csv").set_index("parameter")
    assert (
        table["prcc"].to_dict() == pytest.approx(stored["prcc"].to_dict(), rel=1e-12)
        and table.index[0] == "d"
    )
    latex = (finished.folder / "tables/prcc.tex").read_text(encoding="utf-8")
    assert latex.isascii() and rf"$\lambda$ & ${stored['prcc']['lambda']:.4g}$" in latex


def test_another_format_replaces_our_figures_and_keeps_the_users(sweep, folder):
    (folder / "figures/mine.png").write_text("mine")
    assert sweep("report", folder, "--figure-format", "pdf", "--json").json == {
        "report": str(folder / "report.html")
    }
    assert [name for name in names(folder / "figures") if not name.endswith(".pdf")] == ["mine.png"]
    assert (folder / "figures/prcc-R0.pdf").read_bytes().startswith(b"%PDF")
    assert sum(link.startswith("data:image/png") for link in Page(folder / "report.html").links) == 4


def test_a_file_of_the_users_in_the_way_is_refused(sweep, folder):
    (folder / "figures/prcc-R0.svg").write_text("mine")
    before = names(folder / "figures")
    result = sweep("report", folder, "--figure-format", "svg")
    assert result.code == 2 and "figures/prcc-R0.svg" in result.err
    assert (folder / "figures/prcc-R0.svg").read_text() == "mine" and names(folder / "figures") == before


def test_an_edited_index_removes_nothing_outside_the_report(folder):
    (folder.parent / "thesis.tex").write_text("mine")
    index = json.loads((folder / "report.json").read_text())
    index["files"] += ["../thesis.tex", "samples/part-000000.parquet"]
    (folder / "report.json").write_text(json.dumps(index))
    se.write_report(folder)
    assert (folder.parent / "thesis.tex").exists() and se.open_run(folder).complete


def test_an_incomplete_run_a_wrong_folder_and_a_wrong_format_are_refused(sweep, folder):
    assert "png, svg or pdf" in sweep("report", folder, "--figure-format", "gif").err
    assert "not the folder of a run" in sweep("report", folder.parent).err
    (folder / "samples/part-000001.parquet").unlink()
    result = sweep("report", folder)
    assert result.code == 2 and "100 of 200 samples" in result.err


def test_a_run_behind_a_url_is_analysed_and_reported(tmp_path):
    url, study = (
        f"memory://{tmp_path.name}",
        {"model": "sir", "vary": {"beta": [0.1, 0.5]}, "design": {"method": "grid"}},
    )
    se.run(study, url, analysis=False)
    assert se.write_report(url) == f"{url}/report.html"
    files = fsspec.filesystem("memory")
    assert files.exists(f"{url}/summary.parquet") and files.exists(f"{url}/figures/curve-R0.png")


def test_the_report_loads_no_solver_and_no_display(folder):
    code = "import sys, sweep_engine as se; se.write_report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code, folder], capture_output=True, text=True, check=True)
    heavy = {"jax", "sympy", "scipy.stats", "matplotlib.pyplot", "matplotlib.figure"}
    assert heavy & set(loaded.stdout.split()) == {"matplotlib.figure"}


def test_a_users_text_stays_text(tmp_path):
    text = '=1+1 <script>alert(1)</script>" onerror="x {{ 7*7 }} $\\frac$ \\input{a} ../é'
    model = se.Model(
        name=text,
        description=text,
        equations=f"x' = where(x < 9, -k*x, 0)  # {text}",
        parameters={"k": 1},
        initial={"x": "2*k"},
        descriptions={"k": text},
        units={"k": text},
    )
    study = se.Study(
        model=model,
        description=text,
        vary={"k": [1, 2]},
        design={"method": "grid", "points": 3},
        solve={"t_end": 1},
        outputs={text: "final(x)"},
    )
    se.run(study, tmp_path / "run")
    page = Page(se.write_report(tmp_path / "run", figure_format="svg"))
    assert not {"script", "onerror"} & page.tags and page.text.count(text) >= 8
    assert names(tmp_path) == ["run"] and len(names(tmp_path / "run/figures")) == 1
    assert pd.read_csv(tmp_path / "run/tables/inputs.csv")["unit"][0] == "'" + text
    assert not any(r"\input" in path.read_text("utf-8") for path in tmp_path.glob("run/tables/*.tex"))


@pytest.mark.parametrize(
    "vary, figures",
    [
        ({"beta": [0.1, 0.5]}, ["curve-R0.png"]),
        ({"beta": [0.1, 0.5], "gamma": [0.1, 0.3]}, ["map-R0.png"]),
        ({"gamma": {"values": [0.1, 0.2]}, "beta": [0.1, 0.5]}, ["curve-R0.png", "map-R0.png"]),
        ({"gamma": {"values": [0.1]}, "beta": [0.1, 0.5]}, ["curve-R0.png"]),
        ({"gamma": {"values": [0.1]}, "beta": {"values": [0.3]}}, ["curve-R0.png"]),
    ],
)
def test_grids_get_curves_and_maps(tmp_path, vary, figures):
    se.run({"model": "sir", "vary": vary, "design": {"method": "grid", "points": 9}}, tmp_path)
    assert names(tmp_path / "figures") == figures
    table = pd.read_csv(tmp_path / "tables/results.csv")
    np.testing.assert_allclose(
        table["R0"], table["beta"] / table.get("gamma", se.load_model("sir").values["gamma"])
    )


def test_failures_are_counted_and_explained(tmp_path):
    study = {
        "model": "canine-distemper",
        "vary": {"b": [0.1, 0.2]},
        "design": {"method": "grid", "points": 11},
    }
    se.run(study, tmp_path / "some")
    text = Page(tmp_path / "some/report.html").text
    assert (
        "no_disease_free4 samples. No disease-free state" in text and "4 samples failed" in text
    )  # b > 0.166
    with pytest.warns(se.SweepWarning, match="no analysis"):
        se.run({"model": "canine-distemper", "vary": {"b": [0.2, 0.3]}}, tmp_path / "all")
    assert "1,000 samples failed" in Page(tmp_path / "all/report.html").text


def test_a_fractional_run_states_its_scheme_step_and_warning(tmp_path):
    model = se.Model(equations="y' = -y", initial={"y": 1}, parameters={"a": 0.5}, order="a")
    solve = {"t_end": 2, "method": "gl", "step": 0.5, "save": 5}
    with pytest.warns(se.SweepWarning, match="coarse"):
        se.run(
            {
                "model": model,
                "vary": {"a": {"values": [0.7, 0.9]}},
                "design": {"method": "grid"},
                "solve": solve,
            },
            tmp_path,
        )
    text = Page(tmp_path / "report.html").text
    assert "Grünwald-Letnikov scheme, with step 0.5" in text and "The step 0.5 is coarse" in text
    assert "series-y.png" in names(tmp_path / "figures")


@pytest.mark.parametrize("method, words", [("sobol", "Sobol"), ("efast", "eFAST"), ("morris", "Morris's")])
def test_each_method_of_sensitivity_has_its_table_figure_and_sentence(tmp_path, method, words):
    design = {"method": method, "samples": 70, "second_order": True}
    se.run({"model": "sir", "vary": {"*": "20%"}, "design": design}, tmp_path)
    assert words in Page(tmp_path / "report.html").text.rpartition("Methods")[2]
    assert (tmp_path / f"figures/{method}-R0.png").exists() and (tmp_path / f"tables/{method}.tex").exists()


def test_a_python_model_is_reported_without_its_code(tmp_path):
    def decay(t, y, p):
        return -jnp.interp(p["k"], jnp.array([0.0, 5.0]), jnp.array([0.0, 5.0])) * jnp.sort(y)

    model = se.Model.from_function(decay, parameters={"k": 1}, initial={"u": 1, "v": 2})
    assert model.function
    design = {"table": pd.DataFrame({"k": [1.0, 2.0]})}
    se.run(
        {"model": model, "design": design, "solve": {"t_end": 1}, "outputs": "final(u)"},
        tmp_path,
        report=False,
    )
    page = Page(se.write_report(tmp_path))
    assert "math" not in page.tags and "from the table" in page.text and "Tsitouras" in page.text


@pytest.mark.parametrize("method", ["lhs", "grid"])
def test_values_near_overflow_are_left_out_of_figures_with_a_note(tmp_path, method):
    outputs = {"vast": "1e308*(1 + beta)", "wide": "exp(1400*beta)", "flat": "2 + 1e-15*beta"}
    design = {"method": method, "samples": 64}
    se.run(
        {"model": "sir", "vary": {"beta": [0, 0.5], "gamma": "9%"}, "design": design, "outputs": outputs},
        tmp_path,
    )
    assert "values of vast, wide beyond ±1e+150" in Page(tmp_path / "report.html").text
    kind = "histogram" if method == "lhs" else "map"
    assert [x for x in names(tmp_path / "figures") if kind in x] == [f"{kind}-flat.png", f"{kind}-wide.png"]
