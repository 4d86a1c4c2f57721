"""Which samples of a run are checked, and what the run claims for each."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sweep_engine.evaluation.functions import FUNCTIONS, functions_in
from sweep_engine.evaluation.names import column_name
from sweep_engine.evaluation.time_terms import TimeTerms
from sweep_engine.expressions import expression as ex
from sweep_engine.expressions.expression import Expr
from sweep_engine.status import NAMES, Status
from sweep_engine.store.chunks import Chunks
from sweep_engine.verification.judgement import CLAIMS_NEVER, MAY_CLAIM_NEVER

# The statuses that say "there is none" of a point or a state. A time that never comes is `never`.
_ABSENCES = list(
    {NAMES[x.absence] for x in FUNCTIONS.values() if x.absence and x.absence is not Status.NEVER}
)
_STREAM = 0x766572  # keeps this draw apart from those of the design, which have the same seed

ByScenario = Mapping[str, Mapping[str, Expr]]  # the formula of each column; "" stands for no scenarios


class Row(NamedTuple):
    sample: int
    inputs: dict[str, float]
    claims: dict[str, float]  # of the outputs that have one


def _claims(
    part: pa.Table, outputs: Mapping[str, Expr], scenario: str = ""
) -> Iterator[tuple[str, np.ndarray]]:
    """Each output's stored values: NaN for a null, unless the null says that there is nothing to find.

    The status gives the cause of a sample's first null alone. A later null test is `never` too, if that
    first one shows that the solve reached its end. Any other later null may as well be a failure.
    Beyond endless events there is nothing to find either.
    """
    status = part[column_name("status", scenario)].to_numpy()
    status_is_never = status == "never"
    absent = np.isin(status, _ABSENCES)
    explained = np.zeros(len(part), bool)
    follows_a_null = np.zeros(len(part), bool)
    may_have_failed = np.zeros(len(part), bool)
    for name, output in outputs.items():
        values = part[name].to_numpy()
        null = np.isnan(values)
        functions = functions_in([output])
        possible = {NAMES[x.absence] for x in functions if x.absence}
        if "never" in possible:
            values = np.where(null & status_is_never & ~may_have_failed, CLAIMS_NEVER, values)
        if absences := list(possible.intersection(_ABSENCES)):
            cause = null & np.isin(status, absences)
            values = np.where(null & absent, MAY_CLAIM_NEVER, values)
            if "never" not in possible:
                values = np.where(cause & ~explained, CLAIMS_NEVER, values)
            explained |= cause
        if all(x.terms is TimeTerms for x in functions):
            claim = np.where(follows_a_null, MAY_CLAIM_NEVER, CLAIMS_NEVER)
            values = np.where(null & (status == "endless_events"), claim, values)
        follows_a_null |= null
        if any(x.op == "keyword" and x.value == "before" for x in ex.walk([output])):
            may_have_failed |= null
        yield name, values


def _all_claims(part: pa.Table, outputs: ByScenario) -> Iterator[tuple[str, np.ndarray]]:
    for scenario, formulas in outputs.items():
        yield from _claims(part, formulas, scenario)


def _columns(outputs: ByScenario) -> list[str]:
    statuses = [column_name("status", scenario) for scenario in outputs]
    return ["sample", *statuses, *itertools.chain(*outputs.values())]


def candidates(chunks: Chunks, outputs: ByScenario) -> tuple[list[int], np.ndarray]:
    """The extremes, and every sample that claims anything in a seeded random order.

    The extremes hold the smallest and largest value of each output, and its first `never`. One chunk is in
    memory at a time.
    """
    best = dict[tuple[str, str], tuple[float, int]]()
    claiming = []
    for part in chunks.parts("samples", _columns(outputs)):
        samples = part["sample"].to_numpy()
        claims_any = np.zeros(len(part), bool)
        for name, values in _all_claims(part, outputs):
            claims_any |= ~np.isnan(values)
            numbers = np.where(np.isinf(values), np.nan, values)
            nevers = np.where(values == CLAIMS_NEVER, 0.0, np.nan)
            for kind, ranks in (("smallest", numbers), ("largest", -numbers), ("never", nevers)):
                if not np.isnan(ranks).all():
                    place = np.nanargmin(ranks)
                    found = float(ranks[place]), int(samples[place])
                    best[name, kind] = min(best.get((name, kind), found), found)
        claiming.append(samples[claims_any])
    random = np.random.default_rng([chunks.record.get("seed") or 0, _STREAM])
    extremes = dict.fromkeys(sample for _, sample in best.values())
    return list(extremes), random.permutation(np.concatenate(claiming))


def in_turn(extremes: Sequence[int], others: Sequence[int]) -> list[int]:
    """Two extremes to one other, so that a check which is cut short has seen both kinds."""
    turns = itertools.zip_longest(extremes[::2], extremes[1::2], others)
    return list(dict.fromkeys(x for turn in turns for x in turn if x is not None))


def read_rows(chunks: Chunks, outputs: ByScenario, samples: Sequence[int]) -> list[Row]:
    """In the order given."""
    inputs = chunks.record["inputs"]
    rows = {}
    for whole in chunks.parts("samples", [*_columns(outputs), *inputs]):
        part = whole.filter(np.isin(whole["sample"].to_numpy(), samples))
        values = {name: part[name].to_numpy() for name in inputs}
        claims = dict(_all_claims(part, outputs))
        for k, sample in enumerate(part["sample"].to_pylist()):
            rows[sample] = Row(
                sample=sample,
                inputs={name: float(x[k]) for name, x in values.items()},
                claims={name: float(x[k]) for name, x in claims.items() if not math.isnan(x[k])},
            )
    return [rows[sample] for sample in samples if sample in rows]
