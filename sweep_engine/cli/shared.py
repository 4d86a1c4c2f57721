"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from sweep_engine.cli.numbers import number_option, whole_option
from sweep_engine.solvers.methods import CHOICES

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, a model file, or file.py:name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or S(0). Repeatable."),
]
InfectedOption = Annotated[
    str | None,
    typer.Option("--infected", metavar="E,I", help="The infected states, in place of the model's own list."),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The code page of files that are not Unicode, as cp1251."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
FormatOption = Annotated[str, typer.Option("--figure-format", help="png, svg or pdf.")]
BackendOption = Annotated[str, typer.Option(help="auto, lanes, warp or xla.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")]

EndOption = Annotated[float, number_option("The time at which the solve ends.", "T")]
StepOption = Annotated[
    float | None, number_option("The fixed step; for an adaptive method, the longest.", "H")
]
MethodOption = Annotated[str, typer.Option(help=f"One of {', '.join(CHOICES)}.")]
RtolOption = Annotated[float | None, number_option("Relative tolerance; 1e-6 by default.")]
MaxStepsOption = Annotated[int | None, whole_option("The step budget.")]
AtolOption = Annotated[float | None, number_option("Absolute tolerance; 1e-12 by default.")]

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")]
RunArgument = Annotated[str, typer.Argument(metavar="DIR", help="The folder of a run.")]
OutOption = Annotated[
    str | None, typer.Option(metavar="DIR", help="The run's folder or URL; by default one under runs/.")
]
SamplesOption = Annotated[int | None, whole_option("In place of the study's own number.")]
SeedOption = Annotated[int | None, whole_option("In place of the study's own.")]
DeviceOption = Annotated[str, typer.Option(help="cpu or gpu.")]
ChunkOption = Annotated[int | None, whole_option("Samples in each Parquet part.")]
ThreadsOption = Annotated[int | None, whole_option("By default, every core that may be used.")]
