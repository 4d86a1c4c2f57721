"""The check's own values, without a run."""

import math
from pathlib import Path

import numpy as np

import sweep_engine as se
from sweep_engine.evaluation.grammar import parse_output
from sweep_engine.verification.effort import LADDER, Work
from sweep_engine.verification.judgement import check_sample
from sweep_engine.verification.sample import Sample
from sweep_engine.verification.solving.course import Problem
from sweep_engine.verification.terms import read_output

CASES = Path(__file__).parents[1] / "cases" / "time"


def model(equations, *, order=None, nonnegative=True, parameters=None, **initial):
    return se.Model(
        equations=equations,
        initial=initial,
        order=order,
        nonnegative=nonnegative,
        parameters=parameters or {},
    )


def case(name):
    return se.load_model(CASES / f"{name}.toml")


def sample(model, t_end, rung=1):
    problem = Problem(model=model, values=model.values, t_end=t_end, precision=LADDER[rung], work=Work(1e7))
    return Sample(problem=problem, reader=read_output)


def values(model, t_end, *outputs, rung=1):
    one = sample(model, t_end, rung)
    with np.errstate(all="ignore"):
        return [one.read(parse_output(model, text), math.nan).value for text in outputs]


def finding(model, t_end, output, stored, work=1e7):
    claims = {"": (parse_output(model, output), stored)}
    return check_sample(model, model.values, t_end, claims, Work(work))[""]


def verdict(*arguments, **options):
    return finding(*arguments, **options).verdict.value
