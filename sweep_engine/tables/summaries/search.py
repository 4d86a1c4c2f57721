"""Where a row of sums or of means may stand: at an end, anywhere after sorting, or beside each group."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sweep_engine.tables.summaries.candidates import (
    COARSEST,
    MOST_END_ROWS,
    MOST_WEIGHED,
    PLAUSIBLE,
    Finding,
    Table,
    finding_of,
    is_near,
    most_promising,
    statistic_in,
)
from sweep_engine.tables.summaries.evidence import SUSPECT, Column, Evidence
from sweep_engine.tables.summaries.groups import in_groups

_MOST_COLUMNS = 256  # more add nothing to the evidence
_STALE = 0.25  # how far, relatively, totals may be from the rows that were edited after them
_TOWERING = 4  # times the next largest value
_LIKE_SAMPLES = ("further statistics", "the minima of the other rows", "the medians of the other rows")


def _bodies(size: int) -> Iterator[tuple[int, int]]:
    """The first row, and the one after the last, that may be samples."""
    for outside in range(1, min(MOST_END_ROWS, size - 2) + 1):
        for above in sorted({0, 1, outside - 1, outside}):
            yield above, size - (outside - above)


def _end_candidates(table: Table, kind: str) -> list[tuple[int, slice]]:
    """Rows near an end, each with the body whose sums or means it comes closest to."""
    ends = np.unique(np.r_[:MOST_END_ROWS, table.size - MOST_END_ROWS : table.size].clip(0, table.size - 1))
    starts, stops = np.array(list(_bodies(table.size))).T
    outside = (ends < starts[:, None]) | (ends >= stops[:, None])
    closeness = np.zeros(outside.shape)
    for column in table.columns:
        values = column.values[ends]
        sums = column.values[MOST_END_ROWS:-MOST_END_ROWS].sum() + ~outside @ values
        counts = column.present[MOST_END_ROWS:-MOST_END_ROWS].sum() + ~outside @ (1 * column.present[ends])
        divisor = counts if kind == "means" else 1
        expected = (sums / divisor)[:, None]
        slack = (column.rounding_of_sum(counts) / divisor)[:, None]
        near = outside & column.present[ends] & is_near(values, expected, slack)
        digits = -np.log10(np.abs(values - expected) / np.abs(values) + 1e-9)
        closeness += np.where(near, 1 + np.nan_to_num(digits).clip(0, 9), 0)
    places = (divmod(k, len(ends)) for k in most_promising(closeness.ravel()))
    return [(int(ends[end]), slice(int(starts[body]), int(stops[body]))) for body, end in places]


def _widened(table: Table, row: int, body: slice, evidence: Evidence) -> slice:
    """Samples that add next to nothing, such as the tail of an epidemic, belong to the body all the same."""

    def belongs(other: int, wider: slice) -> bool:
        if other in (-1, row, table.size) or statistic_in(table, other, body).what not in _LIKE_SAMPLES:
            return False
        again = table.weigh(row, wider, "sums", tries=1)
        return again is not None and again.unmatched <= evidence.unmatched

    while belongs(body.stop, wider := slice(body.start, body.stop + 1)):
        body = wider
    while belongs(body.start - 1, wider := slice(body.start - 1, body.stop)):
        body = wider
    return body


def _at_the_ends(table: Table, kind: str) -> list[Finding]:
    weighed = []
    for row, body in _end_candidates(table, kind):
        others = table.size - (body.stop - body.start) - 1
        evidence = table.weigh(row, body, kind, tries=2 + 2 * MOST_END_ROWS * others)
        if evidence is None or kind == "means" and evidence.unmatched:
            continue
        is_plain_sum = kind == "sums" and not others and not evidence.unmatched
        if is_plain_sum or evidence.chance < SUSPECT:
            weighed.append((evidence, row, body))
    if not weighed:
        return []
    evidence, row, body = min(weighed, key=lambda x: (not x[0].is_sure, x[0].chance))
    body = _widened(table, row, body, evidence) if kind == "sums" else body
    outside = [k for k in (*range(body.start), *range(body.stop, table.size)) if k != row]
    beside = [statistic_in(table, k, body) for k in outside]
    is_first_group = body.stop - body.start < len(outside)
    if is_first_group or not evidence.is_sure:  # then a row that is no statistic is just a sample
        beside = [x for x in beside if x.is_sure]
    beside = [dataclasses.replace(x, is_sure=x.is_sure and evidence.is_sure) for x in beside]
    return [finding_of(row, f"the {kind} of the other rows", evidence), *beside]


def _rows_near(table: Table, targets: Sequence[float]) -> list[int]:
    """Those that come close to the target of each column."""
    hits = np.zeros(table.size, np.int16)
    for column, target in zip(table.columns, targets):
        reach = COARSEST * abs(target) + column.rounding_of_sum(table.size)
        hits += (column.values >= target - reach) & (column.values <= target + reach) & (column.values != 0)
    return most_promising(hits)


def _anywhere(table: Table) -> list[Finding]:
    """A row of sums is half of the sum of all rows, wherever sorting has put it."""
    for row in _rows_near(table, [x.values.sum() / 2 for x in table.columns]):
        evidence = table.weigh(row, np.arange(table.size) != row, "sums", tries=table.size)
        if evidence and evidence.chance < (SUSPECT if evidence.unmatched else PLAUSIBLE):
            return [finding_of(row, "the sums of the other rows", evidence)]
    return []


def _anywhere_with_means(table: Table) -> list[Finding]:
    """With m samples of sum S, and rows of sums and of means, all rows add up to 2 S + S / m."""
    count = table.size - 2
    for row in _rows_near(table, [x.values.sum() / (2 + 1 / count) for x in table.columns])[:1]:
        filled = (x for x in table.columns if x.values[row])
        distances = sum(np.minimum(np.abs(count * x.values / x.values[row] - 1), 1) for x in filled)
        other = int(np.argmin(distances))
        body = np.delete(np.arange(table.size), [row, other])
        evidence = table.weigh(row, body, "sums", tries=table.size)
        if evidence and evidence.chance < SUSPECT and (means := statistic_in(table, other, body)).is_sure:
            means = dataclasses.replace(means, is_sure=evidence.is_sure)
            return [finding_of(row, "the sums of the other rows", evidence), means]
    return []


def _means_anywhere(table: Table) -> list[Finding]:
    """A row of means is the mean of all rows too."""
    distances = np.zeros(table.size)
    for column in table.columns:
        gaps = np.abs(column.values - column.values.sum() / max(1, column.present.sum()))
        if not column.counts_rows and (usual := gaps.mean()):
            distances += column.present * np.minimum(gaps / usual - 1, 0)
    row = int(distances.argmin())
    evidence = table.weigh(row, np.arange(table.size) != row, "means", tries=table.size)
    if evidence and not evidence.unmatched and evidence.chance < SUSPECT:
        return [finding_of(row, "the means of the other rows", evidence)]
    return []


def _roughly(table: Table) -> list[Finding]:
    """Totals that no longer add up, since a row was changed after them."""
    columns = [x for x in table.columns if not x.counts_rows and x.values.any()]
    for row in {int(np.abs(x.values).argmax()) for x in columns[:MOST_WEIGHED]}:
        filled = [x for x in columns if x.present[row]]

        def towers(column: Column, row: int = row) -> bool:
            value = column.values[row]
            is_close = abs(column.values.sum() - 2 * value) <= _STALE * abs(value)
            return is_close and np.count_nonzero(_TOWERING * np.abs(column.values) > abs(value)) == 1

        if sum(map(towers, filled)) > max(1, len(filled) / 2):
            return [Finding(row=row, what="roughly the sums of the other rows")]
    return []


def find_summaries(numbers: Mapping[str, np.ndarray], oddity: Callable[[int], float]) -> list[Finding]:
    """The rows that summarise others, in order. `oddity` is the chance of a row's label or blank cells."""
    size = len(next(iter(numbers.values()), ()))
    if size < 3:
        return []
    with np.errstate(all="ignore"):
        columns = [Column(name, x) for name, x in list(numbers.items())[:_MOST_COLUMNS]]
        table = Table(columns=columns, size=size, oddity=oddity)
        found = _at_the_ends(table, "sums")
        if not any(x.is_sure for x in found):
            found += _anywhere(table) or _anywhere_with_means(table)
            found += _at_the_ends(table, "means") or _means_anywhere(table)
        # Rows beside the sums that are no statistics may belong to further groups.
        unexplained = [x for x in found if not (x.is_sure or x.columns)]
        groups = in_groups(table, [] if unexplained else found)
        if len(groups) > 1:
            found = [x for x in found if x not in unexplained]
        found = groups + found or _roughly(table)
    by_row = {x.row: x for x in sorted(found, key=lambda x: x.is_sure)}
    return [by_row[row] for row in sorted(by_row)]
