"""public.toml is the promise to users. Add to it with each new name, flag or key; never take from it."""

import dataclasses
import inspect
import tomllib
from pathlib import Path

import pytest
import typer

import sweep_engine as se
from sweep_engine.cli import app
from sweep_engine.status import NAMES

PINNED = tomllib.loads(Path(__file__).with_name("public.toml").read_text(encoding="utf-8"))
STUDY = 'model = "sir"\n[vary]\nbeta = "20%"\n[design]\nsamples = 20\n'
DATA = '[data]\ntimes = [1, 2]\ncolumns.y = [1, 2]\n[observe]\ny = { output = "I", noise = "poisson" }\n'


def arguments(function):
    """As written in a signature: defaults, and a star before the keyword-only ones."""
    bare = [x.replace(annotation=x.empty) for x in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def functions():
    found = {name: getattr(se, name) for name in se.__all__ if inspect.isfunction(getattr(se, name))}
    found |= {f"plot.{name}": getattr(se.plot, name) for name in se.plot.__all__}
    found |= {"Model": se.Model, "Study": se.Study, "Model.from_function": se.Model.from_function}
    found |= {"Model.with_values": se.Model.with_values, "Model.rhs": se.Model.rhs}
    found |= {"Study.with_design": se.Study.with_design, "Run.column": se.Run.column}
    return {name: arguments(function).split(", xp=")[0] for name, function in found.items()}


def records():
    kinds = (se.Analysis, se.Diagram, se.Equilibrium, se.Fit, se.R0Result, se.RegimeMap, se.Verification)
    study = se.Study(model="sir")
    found = {kind.__name__: [field.name for field in dataclasses.fields(kind)] for kind in kinds}
    return found | {key: list(dict(getattr(study, key))) for key in ("design", "solve", "analysis")}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for x in command.params for flag in (*x.opts, *x.secondary_opts) if flag.startswith("--")]
        for name, command in commands.items()
    }


def keys(value):
    return list(value[0] if isinstance(value, list) else value)


def test_names_and_arguments():
    assert sorted(se.__all__) == PINNED["names"]
    assert functions() == PINNED["functions"]


def test_fields_options_and_statuses():
    assert records() == PINNED["records"]
    assert set(NAMES) == set(PINNED["statuses"])


def test_commands_and_flags():
    assert flags() == PINNED["flags"]
    assert {command.split()[0] for command in PINNED["json"]} == set(PINNED["flags"])


def test_json_keys_and_what_a_run_has(sweep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)
    Path("f.toml").write_text(STUDY + DATA)
    for command, pinned in PINNED["json"].items():
        assert keys(sweep(*command.split(), "--json").json) == pinned, command
    assert [name for name in dir(se.open_run("r")) if name[0] != "_"] == PINNED["run"]


def test_every_command_has_help_and_unknown_names_are_attribute_errors():
    assert all(command.help for command in typer.main.get_command(app).commands.values())
    with pytest.raises(AttributeError):
        se.sweep  # noqa: B018
