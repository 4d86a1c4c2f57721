"""Subtotals: each is the sum of the rows since the last, so one running sum finds them in turn."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sweep_engine.tables.summaries.candidates import (
    MOST_END_ROWS,
    PLAUSIBLE,
    Finding,
    Table,
    finding_of,
    is_near,
    most_promising,
    statistic_in,
)
from sweep_engine.tables.summaries.evidence import BEYOND_DOUBT, SUSPECT, Evidence

_MOST_GROUPS = 200  # that are followed, which bounds the time
_FIRST_WINDOW = 64  # rows


def _next_subtotal(table: Table, order: np.ndarray) -> tuple[int, Evidence] | None:
    """The first row of `order` that is the sum of those before it, as a position in `order`."""
    window = _FIRST_WINDOW
    columns = table.columns
    while True:
        rows = order[:window]
        hits = np.zeros(len(rows), np.int16)
        within_reach = []
        for column in columns:
            values = column.values[rows]
            before = np.cumsum(values) - values
            hits += is_near(values, before, column.rounding_of_sum(len(rows))) & (values != 0)
            if column.can_still_reach(before[-1]):
                within_reach.append(column)
        columns = within_reach
        hits[:2] = 0
        found = []
        for k in most_promising(hits):
            evidence = table.weigh(int(rows[k]), rows[:k], "sums", tries=1)
            if evidence and evidence.chance < (SUSPECT if evidence.unmatched > 1 else PLAUSIBLE):
                found.append((k, evidence))
        if found or not columns or window >= len(order):
            return min(found, key=lambda x: x[1].chance, default=None)
        window *= 16


def _total_of_groups(table: Table, row: int, subtotals: list[int]) -> Evidence | None:
    """Whether the row is the sum of the last few subtotals."""
    if len(subtotals) < 2:
        return None
    latest = np.array(subtotals[::-1])
    hits = sum(
        is_near(x.values[row], np.cumsum(x.values[latest]), x.rounding_of_sum(table.size)) & x.present[row]
        for x in table.columns
    )
    for k in most_promising(np.r_[0, np.asarray(hits)[1:]]):
        evidence = table.weigh(row, latest[: k + 1], "sums", tries=1)
        if evidence and evidence.chance < SUSPECT:
            return evidence
    return None


def _group_of_one(table: Table, order: np.ndarray) -> tuple[int, Evidence] | None:
    evidence = table.weigh(int(order[1]), order[:1], "sums", tries=1) if len(order) > 1 else None
    return (1, evidence) if evidence and evidence.unmatched < len(evidence.matched) else None


def _follow_groups(table: Table, order: np.ndarray) -> tuple[dict[int, Evidence], np.ndarray]:
    """The rows that end a group with its sums, when taken in this order, and the rows after the last."""
    found: dict[int, Evidence] = {}
    subtotals: list[int] = []
    may_be_single = True  # but not twice running, which is a table of replicates
    while len(order) and len(found) < _MOST_GROUPS:
        if evidence := _total_of_groups(table, int(order[0]), subtotals):
            found[int(order[0])] = evidence
            order = order[1:]
            continue
        single = _group_of_one(table, order) if may_be_single else None
        if not (link := _next_subtotal(table, order[:_FIRST_WINDOW] if single else order) or single):
            break
        position, evidence = link
        may_be_single = position > 1
        subtotals.append(int(order[position]))
        found[subtotals[-1]] = evidence
        order = order[position + 1 :]
    return found, order


def _subtotals(table: Table, order: np.ndarray, outside: Sequence[int] = ()) -> list[Finding]:
    """With any statistics of the whole table, which stand after the last group or `outside` of `order`."""
    found, left = _follow_groups(table, order)
    if len(found) >= _MOST_GROUPS and len(left):
        findings = _judged_together(found, is_complete=True)
        return [Finding(row=x.row, what="subtotals, as later rows may") for x in findings]
    if len(found) < 2:
        return [] if outside else _judged_together(found, is_complete=False)
    footer = left.tolist() if len(left) <= MOST_END_ROWS else []
    samples = np.setdiff1d(order, [*found, *footer])
    statistics = [x for row in (*footer, *outside) if (x := statistic_in(table, row, samples)).is_sure]
    findings = _judged_together(found, is_complete=set(left[:_FIRST_WINDOW]) <= {x.row for x in statistics})
    is_sure = all(x.is_sure for x in findings)
    return findings and [*findings, *(dataclasses.replace(x, is_sure=is_sure) for x in statistics)]


def _judged_together(found: Mapping[int, Evidence], *, is_complete: bool) -> list[Finding]:
    """Subtotals that part the whole table into groups bear each other out."""
    findings = [finding_of(row, "the sums of a group of rows", x) for row, x in found.items()]
    if is_complete:
        # A set, since a grid repeats one coincidence in every group.
        if math.prod({x.firm_chance for x in found.values() if x.could_be_sure}) < BEYOND_DOUBT:
            return [dataclasses.replace(x, is_sure=True) for x in findings]
        if math.prod({x.chance for x in found.values()}) < SUSPECT:
            return findings
    if any(x.is_sure for x in findings):
        return findings
    return [finding for finding, x in zip(findings, found.values()) if x.chance < SUSPECT / 10]


def in_groups(table: Table, found: Sequence[Finding]) -> list[Finding]:
    """Subtotals stand below their groups or above them, and a grand total may stand at the other end."""
    rows = np.delete(np.arange(table.size), [x.row for x in found if x.is_sure])
    chains = [_subtotals(table, order) for order in (rows, rows[::-1])]
    chains += [_subtotals(table, order[1:], [int(order[0])]) for order in (rows, rows[::-1])]
    return max(chains, key=lambda chain: (sum(x.is_sure for x in chain), len(chain)))
