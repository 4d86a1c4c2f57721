import json
import logging
import os
import shlex
from pathlib import Path

import pytest
import typer

import sweep_engine as se
from sweep_engine.cli import app

COMMANDS = typer.main.get_command(app).commands
SIR = "S' = -beta*S*I\nI' = beta*S*I - gamma*I\nbeta = 0.3\ngamma = 0.1\nS(0) = 1\nI(0) = 0.01\n"
STUDY = 'model = "m.txt"\n[vary]\nbeta = "10%"\n[design]\nsamples = 2e1\n'
RUN = ("run", "s.toml", "--out", "r", "--infected", "I", "--no-analysis")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.txt").write_text(SIR)
    Path("s.toml").write_text(STUDY)


def having(flag):
    return {name for name, command in COMMANDS.items() if any(flag in x.opts for x in command.params)}


def test_every_command_has_short_help(sweep):
    assert all("Usage: sweep" in sweep(*words, "-h").out for words in [(), *zip(COMMANDS)])


def test_no_number_is_read_by_the_plain_parser():
    hints = [x for command in app.registered_commands for x in command.callback.__annotations__.values()]
    kinds = (int, float, int | None, float | None, list[float] | None)
    numbers = [x for x in hints if getattr(x, "__origin__", x) in kinds]
    assert len(numbers) > 40 and all(x.__metadata__[0].parser for x in numbers)


def test_commands_have_the_flags_that_their_messages_advise():
    reads_a_model = set(COMMANDS) - {"analyze", "devices", "models", "report", "status", "verify"}
    assert having("--set") == reads_a_model
    assert having("--encoding") == reads_a_model | {"analyze"}
    assert having("--infected") == reads_a_model - {"equilibria", "orbits", "phase"}


def test_numbers_are_read_as_typed(sweep):
    times = sweep("simulate", "sir", "--t-end", "7/2", "--points", "1.1e1", "--json").json["t"]
    assert len(times) == 11 and times[-1] == 3.5
    found = sweep("threshold", "m.txt", "beta", "1/100", "5e−1", "--infected", "I", "--json").json
    assert found["value"] == pytest.approx(0.1 / 1.01)


@pytest.mark.parametrize("text", ["1.5", "10.000", "1,000", "nan", "1e999999", "many", "1/3", ""])
def test_what_is_no_count_is_refused(sweep, text):
    result = sweep(*RUN, "--samples", text)
    assert result.code == 2 and f"'--samples': {text!r}" in result.err


@pytest.mark.parametrize(
    "words", ["m.xml", "m.ODE", "m.pdf", "m.what", "m.json --format toml", "m.toml --format text"]
)
def test_show_writes_nothing_under_a_misleading_name(sweep, words):
    result = sweep("show", "sir", "--out", *words.split())
    assert result.code == 2 and ".toml" in result.err and sorted(os.listdir()) == ["m.txt", "s.toml"]


def test_infected_reaches_the_model(sweep):
    assert sweep("new", "p", "--model", "m.txt", "--infected", "I").code == 0
    assert se.load_model("p/model.toml").infected == ("I",)
    tracked = sweep("simulate", "m.txt", "--t-end", 1, "--track", "Rt", "--infected", "I", "--json").json
    assert tracked["states"]["Rt"][0] == pytest.approx(3)


def test_flags_make_the_run_that_the_edited_files_make(sweep):
    seed = 2**63 + 1
    assert sweep(*RUN, "--seed", seed, "--set", "beta=2*0.3", "--set", "gamma=0.2").code == 0
    Path("m.toml").write_text(se.show(se.r0_study("m.txt", infected="I").model, format="toml"))
    Path("t.toml").write_text(
        STUDY.replace("m.txt", "m.toml") + f"seed = {seed}\n[set]\nbeta = 0.6\ngamma = 0.2\n"
    )
    edited = se.run("t.toml", "e", analysis=False).samples
    assert se.open_run("r").samples.equals(edited) and edited["beta"].between(0.54, 0.66).all()
    assert sweep("run", "r", "--no-analysis").code == 0


@pytest.mark.parametrize(("flags", "words"), [("--seed 1", "design.seed"), ("--set gamma=1", "gamma")])
def test_a_shard_with_other_flags_is_refused(sweep, flags, words):
    assert sweep(*RUN, "--chunk-size", 10, "--shard", "0/2").code == 0
    for command in (RUN, ("run", "r")):
        result = sweep(*command, "--shard", "1/2", *flags.split())
        assert result.code == 2 and "another study" in result.err and words in result.err


@pytest.mark.parametrize("tables", ["[vary]\nbeta = [0.1, 0.2]", '[design]\ntable = "d.csv"'])
def test_a_value_that_would_change_nothing_is_refused(sweep, tables):
    Path("d.csv").write_text("beta\n0.1\n0.2\n")
    Path("s.toml").write_text(f'model = "m.txt"\n{tables}\n')
    result = sweep(*RUN, "--set", "beta=1")
    assert result.code == 2 and "would change nothing" in result.err


def test_queued_shards_get_the_same_study(sweep):
    flags = shlex.split("--seed 1e1 --set gamma=1/7 --infected I --encoding cp1251 --figure-format pdf")
    scripts = sweep("submit", "s.toml", "--out", "r", "--dry-run", "--json", *flags).json["scripts"]
    assert f"--seed=10 --set=gamma={1 / 7!r} --infected=I --encoding=cp1251" in scripts["shards"]
    assert "--figure-format=pdf" in scripts["report"]


def test_a_run_draws_in_the_format_asked_for(sweep):
    assert sweep(*RUN[:-1], "--figure-format", "gif").code == 2 and not Path("r").exists()
    assert sweep(*RUN[:-1], "--figure-format", "svg").code == 0
    assert {path.suffix for path in Path("r/figures").iterdir()} == {".svg"}


def test_a_study_keeps_its_code_page_and_a_guess_is_told_once(sweep):
    Path("d.csv").write_bytes("beta,я\n0.1,1\n0.2,2\n".encode("cp1251"))
    Path("s.toml").write_text('model = "sir"\n[design]\ntable = "d.csv"\n')
    study = se.load_study("s.toml", encoding="cp1251")
    assert "'я'" in " ".join(se.run(study, "e", samples=2, analysis=False).notes)
    assert sweep(*RUN).err.count("is not UTF-8") == 1


def test_a_design_table_is_not_offered_the_flags_of_analyze(sweep):
    Path("d.csv").write_text('beta\n"1,234"\n"2,345"\n')
    Path("s.toml").write_text('model = "sir"\n[design]\ntable = "d.csv"\n')
    said = sweep(*RUN).err
    assert "without grouping" in said and "--" not in said


@pytest.mark.parametrize(
    ("command", "stage"),
    [
        ("orbits sir beta 0.1 1 --samples 3 --t-end 9", "simulating values 1 to 3 of 3"),
        ("analyze d.csv --output y", "the PRCC of output 1 of 1"),
        pytest.param(
            "regimes seir beta 0.1 1 gamma 0.1 1 --resolution 2", "line 1 of", marks=pytest.mark.slow
        ),
    ],
)
def test_long_commands_name_their_stages(sweep, caplog, command, stage):
    Path("d.csv").write_text("x,y\n" + "".join(f"{k / 7},{k * k % 11}\n" for k in range(20)))
    with caplog.at_level(logging.INFO, "sweep_engine"):
        assert json.loads(sweep(*command.split(), "--json").out)
    assert stage in caplog.text


@pytest.mark.parametrize(
    "command", ["orbits sir beta 0.2 0.3 --samples 2 --json", "phase sir S I --starts 1"]
)
def test_a_command_that_can_advise_more_steps_takes_them(command, sweep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = sweep(*command.split(), "--t-end", "100", "--rtol", "1e-7", "--max-steps", "2").err
    assert "Raise max_steps" in " ".join(said.split())
