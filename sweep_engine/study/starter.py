"""A model file and a study file to start from."""

import os
from pathlib import Path

from sweep_engine.errors import SweepError
from sweep_engine.expressions import expression as ex
from sweep_engine.files import system_path, write_new
from sweep_engine.model.loading import ModelSource, load_model
from sweep_engine.model.model import Model
from sweep_engine.model.show import require_equations, to_toml, toml_entry

_MODEL_COMMENTS = {
    "name": "Check what was understood with: sweep show model.toml",
    "equations": "One a line, in any order: S' = ... or dS/dt = ... for a state, N = ... for a helper.",
    "infected": "The states that carry infection. R0 needs them.",
    "order": "The Caputo order, in (0, 1]. Without this line the equations are ordinary ones.",
    "nonnegative": "Whether every state stays at or above zero.",
    "parameters": "A number, or a table with a value, a description and a unit.",
    "initial": 'A number for each state, or a formula in quotes such as "N0 - 1".',
    "new_infections": "The terms that are new infections. Without this table they are inferred.",
    "series": "Functions given by data: `times` and `values`, or a `file` with its `time` and `column`.",
    "events": "Each has times (`at`, `every`) or a condition (`when`), and sets states or parameters.",
}
_STUDY = """\
# Run it with: sweep run study.toml --out runs/first
model = "model.toml"

# The inputs to sample. Each is "25%" (around its value), [low, high], or a distribution
# such as {{ dist = "loguniform", low = 0.01, high = 1 }}. An initial value is "{state}(0)".
[vary]
{vary}

# The method may also be random, grid, sobol, efast or morris.
[design]
method = "lhs"
samples = 1000
seed = 1

[solve]
{solve}

# Other functions of time: min, mean, integral, time_of_max and at(expression, t).
[outputs]
{outputs}
"""
_MOST_VARIED = 20
_USUAL_T_END = 100.0


def _t_end(model: Model) -> float:
    """Within the data of every series that is read at time t."""
    read = [x for x in ex.walk(model.rates) if x.op == "series" and x.args[0] is ex.name("t")]
    ends = [float(x.value.times[-1]) for x in read if not x.value.repeat]
    return min([_USUAL_T_END, *(end for end in ends if end > 0)])


def _study(model: Model) -> str:
    orders = ex.names_in(model.orders or ())
    in_events = [x for event in model.event_list for x in (*event.time_parts, *event.moving_parts)]
    used = set(ex.names_in([*model.rates, *model.starts, *in_events]))
    varied = [name for name, x in model.parameters.items() if x and name in used and name not in orders]
    varied = varied or [name for name, x in model.values.items() if x and name.endswith("(0)")]
    vary = [toml_entry(name, "25%") for name in varied[:_MOST_VARIED]]
    watched = " + ".join(model.infected or model.states[:1])
    outputs = {"R0": "R0"} if model.infected else {}
    names = {"peak": f"max({watched})", "last": f"final({watched})"}
    outputs |= {f"{name}_value" if name in model.parameters else name: text for name, text in names.items()}
    if "R0" in model.parameters:
        outputs.pop("R0", None)
    return _STUDY.format(
        state=model.states[0],
        vary="\n".join(vary or [toml_entry(f"{model.states[0]}(0)", [0, 1])]),
        solve=toml_entry("t_end", _t_end(model)) + ("" if model.order is None else "\nstep = 0.05"),
        outputs="\n".join(toml_entry(*pair) for pair in outputs.items()),
    )


def new_project(folder: str | os.PathLike[str] = ".", *, model: ModelSource = "sir") -> tuple[Path, Path]:
    """Writes model.toml and study.toml, ready to run, and returns their paths. Overwrites nothing."""
    source = load_model(model)
    require_equations(source)
    paths = system_path(folder) / "model.toml", system_path(folder) / "study.toml"
    for path in paths:
        if os.path.lexists(path):
            raise SweepError(f"{path} exists already, and is left as it is. Name another folder.")
    write_new(dict(zip(paths, (to_toml(source, _MODEL_COMMENTS) + "\n", _study(source)))))
    return paths
