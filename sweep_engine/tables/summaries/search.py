"""Which rows the rule is tried on: those near an end, those that sorting has moved, and subtotals."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sweep_engine.tables.summaries.rule import (
    ALL,
    DIGITS_TO_SKIP,
    DIGITS_TO_WARN,
    FEWEST_ROWS,
    Finding,
    Rows,
    Table,
    agree,
    judge,
)

_MOST_END_ROWS = 10  # enough for a total and the usual statistics
_MOST_JUDGED = 4  # candidates of one search, the most promising first
_MOST_GROUPS = 200  # that are followed, which bounds the time
_DIGITS_TO_FOLLOW = 0.3  # of a subtotal, from which the next is sought: those of 1 + 1 = 2
_DIGITS_OF_ONE_GROUP = 3.5  # from which a subtotal that no other bears out is warned of
_FIRST_WINDOW = 64  # rows
_COARSEST = 0.06  # the relative error of a number that is rounded to two figures, and a little more
_STALE = 0.25  # how far, relatively, totals may be from the rows that were edited after them
_TOWERING = 4  # times the next largest value
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "sums": np.sum,
    "means": np.mean,
    "medians": np.median,
    "minima": np.min,
    "maxima": np.max,
    "counts": len,
    "standard deviations": lambda x: x.std(ddof=1),
    "population standard deviations": np.std,
    "variances": lambda x: x.var(ddof=1),
    "standard errors": lambda x: x.std(ddof=1) / np.sqrt(len(x)),
}
# These repeat the cells of samples, as the sum of a group of one does.
_COPIES = [f"the {name} of the other rows" for name in ("medians", "minima", "maxima")]


def _most_promising(cells: np.ndarray, expected: np.ndarray, slack: np.ndarray) -> list[int]:
    """The places at which most columns agree; of equals, the first."""
    hits = (agree(cells, expected, slack) & (cells != 0)).sum(axis=-1)
    places = np.flatnonzero(hits)
    return [int(k) for k in places[np.argsort(-hits[places], kind="stable")[:_MOST_JUDGED]]]


def _statistics(table: Table, rows: Sequence[int], samples: Rows) -> list[Finding]:
    """Those of the rows beside a summary that hold some statistic of the samples, in all of their cells."""
    if not rows:
        return []
    columns = [x[np.isfinite(x)] for x in table.cells(samples).T]
    cells = table.cells(np.array(rows))
    filled = np.isfinite(cells) & [len(x) > 1 for x in columns]
    found: dict[int, Finding] = {}
    for name, statistic in _STATISTICS.items():
        expected = np.array([statistic(x) if len(x) > 1 else np.nan for x in columns])
        agreeing = agree(cells, expected, table.slack(len(columns[0]) if name == "sums" else 1))
        for row in np.array(rows)[filled.any(axis=1) & (agreeing | ~filled).all(axis=1)].tolist():
            found.setdefault(row, Finding(row=row, what=f"the {name} of the other rows", is_sure=True))
    return list(found.values())


def _near_an_end(table: Table, kind: str) -> Iterator[tuple[int, list[int]]]:
    """A row, and the others at the ends that are no samples if it is a summary. The fewest come first."""
    blocks = [
        [*range(above), *range(table.size - count + above, table.size)]
        for count in range(1, min(_MOST_END_ROWS, table.size - 2) + 1)
        for above in sorted({0, 1, count - 1, count})
    ]
    ends = np.unique(np.concatenate(blocks))
    cells = table.cells(ends)
    outside = np.array([(ends[:, None] == block).any(axis=1) for block in blocks], float)
    counts = table.counts - outside @ np.isfinite(cells)
    sums = table.sums - outside @ np.nan_to_num(cells)
    divisor = counts if kind == "means" else 1
    block, end = np.nonzero(outside)
    for k in _most_promising(cells[end], (sums / divisor)[block], (table.slack(counts) / divisor)[block]):
        row = int(ends[end[k]])
        yield row, [other for other in blocks[block[k]] if other != row]


def _nearest(table: Table, targets: np.ndarray, *, in_all_columns: bool = False) -> list[int]:
    """The row that comes closest to the target of each column, if any comes close."""
    rows = np.arange(table.size)
    reaches = _COARSEST * np.abs(targets) + table.slack(1 if in_all_columns else table.size)
    within = np.flatnonzero((np.abs(targets) - reaches <= table.largest) & (table.largest > 0))
    for j in within if in_all_columns else ():
        rows = rows[~(np.abs(table.columns[j][rows] - targets[j]) > reaches[j])]
    if not (within.size and rows.size):
        return []
    distances = sum(np.fmin(np.abs(table.columns[j][rows] - targets[j]) / reaches[j], 1) for j in within)
    return [int(rows[np.argmin(distances)])]


def _anywhere(table: Table, kind: str) -> Iterator[tuple[int, list[int]]]:
    """A row of means is the mean of all rows too, and a row of sums is half of their sum.

    With m samples of sum S, and rows both of sums and of means, all rows add up to 2 S + S / m.
    """
    if kind == "means":
        yield from ((row, []) for row in _nearest(table, table.sums / table.counts, in_all_columns=True))
        return
    yield from ((row, []) for row in _nearest(table, table.sums / 2))
    count = table.size - 2
    for row in _nearest(table, table.sums / (2 + 1 / count)):
        means = _nearest(table, table.sums / (2 * count + 1))
        if row not in means and count > 1:
            yield row, means


def _with_statistics(table: Table, kind: str, row: int, beside: list[int], among: int) -> list[Finding]:
    """The finding for `row`, and then those for the rows `beside` it, if all other rows are the samples."""
    samples = np.delete(np.arange(table.size), [row, *beside])
    found = judge(table, row, samples, kind, among=among)
    named = _statistics(table, beside, samples) if found.digits >= DIGITS_TO_WARN else []
    if unknown := set(beside) - {x.row for x in named}:
        found = judge(table, row, samples, kind, among=among + _MOST_END_ROWS * len(unknown))
    # The sums of all other rows are worth a warning from one digit on, or if every cell adds up.
    adds_up = found.digits > 1 or 0 < len(found.columns) >= np.count_nonzero(np.abs(table.cells(row)) > 0)
    is_plain_sum = kind == "sums" and adds_up and among == 1 and not (beside or found.others)
    if not is_plain_sum and found.digits < DIGITS_TO_WARN or kind == "means" and found.others:
        return []
    # Among more unknown rows than samples, it is the sum of a group at most.
    if not found.is_sure or len(unknown) > len(samples):
        return [dataclasses.replace(x, is_sure=False) for x in (found, *named)]
    # A row that is no known statistic may be a sample, and then so may one that passes for the minima.
    named = [dataclasses.replace(x, is_sure=not (unknown and x.what in _COPIES)) for x in named]
    further = [Finding(row=k, what="further statistics") for k in unknown]
    return [found, *named, *further]


def _of_all_samples(table: Table, kind: str) -> list[Finding]:
    """The row that best passes for the sums or the means of all samples, with any statistics beside it."""
    candidates = [_with_statistics(table, kind, row, beside, 1) for row, beside in _near_an_end(table, kind)]
    for row, beside in _anywhere(table, kind):
        # Any row may be the mean by accident, but only one of the largest the sum.
        rivals = (np.count_nonzero(np.abs(x) > abs(x[row])) for x in table.columns if x[row])
        among = 1 + int(max(rivals, default=0)) if kind == "sums" else table.size
        candidates.append(_with_statistics(table, kind, row, beside, among))
    return min(filter(None, candidates), key=lambda x: (not x[0].is_sure, x[0].others), default=[])


def _sum_of_first(
    table: Table, rows: np.ndarray, terms: np.ndarray, columns: Rows = ALL
) -> tuple[int, Finding] | None:
    """A place k > 0 at which `rows[k]` holds the sums of `terms[:k + 1]`. It is sought in these columns."""
    cells = table.cells(rows, columns)
    sums = np.nancumsum(table.cells(terms, columns), axis=0)
    slack = table.slack(np.arange(1, len(terms) + 1)[:, None], columns)
    places = [k + 1 for k in _most_promising(cells[1:], sums[1:], slack[1:])]
    found = [(k, judge(table, int(rows[k]), terms[: k + 1], "sums")) for k in places]
    found = [(k, x) for k, x in found if x.digits > (DIGITS_TO_WARN if x.others > 1 else _DIGITS_TO_FOLLOW)]
    return max(found, key=lambda x: x[1].digits, default=None)


def _end_of_group(table: Table, order: np.ndarray, may_be_single: bool) -> tuple[int, Finding] | None:
    """The place in `order` of a row that holds the sums of all before it."""
    if len(order) < 2:
        return None
    first, second = table.cells(order[:2])
    gaps = np.abs(first - second)[second != 0]
    # The sum of a group of one is a copy of it.
    is_copy = may_be_single and (gaps == 0).sum() > (gaps > 0).sum()
    window = _FIRST_WINDOW
    columns = np.arange(len(table.columns))
    while columns.size:
        rows = order[:window]
        found = _sum_of_first(table, rows[1:], rows[:-1], columns)
        if is_copy and (not found or found[1].others > (gaps > 0).sum()):
            return 1, judge(table, int(rows[1]), rows[:1], "sums")
        if found:
            return found[0] + 1, found[1]
        if window >= len(order):
            break
        # A longer group is sought in the columns whose sums have not yet left every cell behind.
        reached = np.abs(np.nancumsum(table.cells(rows, columns), axis=0)).max(axis=0)
        columns = columns[reached < 2 * table.largest[columns]]
        window *= 16
    return None


def _subtotals(table: Table, order: np.ndarray, outside: list[int]) -> list[Finding]:
    """The rows that end a group in this order, and any statistics after the last group or `outside`."""
    found: list[Finding] = []
    ends: list[int] = []
    left = order
    place = len(order)
    while len(left) and len(found) < _MOST_GROUPS:
        latest = np.array(ends[::-1], int)
        of_groups = _sum_of_first(table, np.full(len(ends), left[0]), latest) if len(ends) > 1 else None
        if of_groups and of_groups[1].digits >= DIGITS_TO_WARN:
            found.append(of_groups[1])
            left = left[1:]
            continue
        # Two groups of one in a row would be a table of replicates.
        if not (end := _end_of_group(table, left, may_be_single=place > 1)):
            break
        place = end[0]
        found.append(end[1])
        ends.append(end[1].row)
        left = left[place + 1 :]
    found = [dataclasses.replace(x, what="the sums of a group of rows") for x in found]
    if len(found) >= _MOST_GROUPS and len(left):
        return [
            Finding(row=x.row, what="subtotals, as later rows may")
            for x in _together(found, is_complete=True)
        ]
    if len(found) < 2:
        return [] if outside else _together(found, is_complete=False)
    footer = left.tolist() if len(left) <= _MOST_END_ROWS else []
    samples = np.setdiff1d(order, [*(x.row for x in found), *footer])
    statistics = _statistics(table, footer + outside, samples)
    found = _together(found, is_complete=set(left[:_FIRST_WINDOW]) <= {x.row for x in statistics})
    is_sure = all(x.is_sure for x in found)
    statistics = [dataclasses.replace(x, is_sure=is_sure and x.what not in _COPIES) for x in statistics]
    return found and found + statistics


def _together(found: list[Finding], is_complete: bool) -> list[Finding]:
    """Subtotals that part the whole table into groups pool their digits."""
    # A row that fails in columns in which the others add up may be a sample that agrees by accident.
    # So may a copy of a single cell.
    fewest = min((x.others for x in found), default=0)
    are_alike = all(x.is_sure or x.others == fewest and (x.digits > 0 or len(x.columns) > 1) for x in found)
    # Sets, since a grid repeats one coincidence in every group.
    pooled = sum({x.digits for x in found if x.has_columns and x.has_rows})
    if is_complete and are_alike and pooled >= DIGITS_TO_SKIP:
        return [dataclasses.replace(x, is_sure=True) for x in found]
    if is_complete and sum({x.digits for x in found}) >= DIGITS_TO_WARN or any(x.is_sure for x in found):
        return found
    return [x for x in found if x.digits >= _DIGITS_OF_ONE_GROUP]


def _in_groups(table: Table, skipped: list[int]) -> list[Finding]:
    """Subtotals stand below their groups or above them, and a grand total may stand at the other end."""
    rows = np.delete(np.arange(table.size), skipped)
    chains = [
        _subtotals(table, order[k:], order[:k].tolist()) for k in (0, 1) for order in (rows, rows[::-1])
    ]
    return max(chains, key=lambda chain: (sum(x.is_sure for x in chain), len(chain)))


def _stale(table: Table) -> list[Finding]:
    """Totals that no longer add up, since a row was changed after them."""
    possible = np.flatnonzero(np.abs(table.sums) < (2 + _STALE) * table.largest)
    for row in {int(np.nanargmax(np.abs(table.columns[j]))) for j in possible[:_MOST_JUDGED]}:
        cells = table.cells(row)
        filled = np.count_nonzero(np.isfinite(cells) & (table.largest > 0))
        close = np.flatnonzero(np.abs(table.sums - 2 * cells) < _STALE * np.abs(cells))
        towering = sum((_TOWERING * np.abs(table.columns[j]) > abs(cells[j])).sum() == 1 for j in close)
        is_close_throughout = len(close) == filled > 2 and table.size > FEWEST_ROWS
        if is_close_throughout or towering >= min(filled / 2, 2):
            return [Finding(row=row, what="roughly the sums of the other rows")]
    return []


def find_summaries(table: Table) -> list[Finding]:
    """The rows that summarise others. Of two findings for one row, the later is the surer."""
    found = _of_all_samples(table, "sums")
    if not any(x.is_sure for x in found):
        found += _of_all_samples(table, "means")
    # Rows beside the sums that are no statistics may belong to further groups.
    unexplained = [x for x in found if not (x.is_sure or x.columns)]
    groups = _in_groups(table, [] if unexplained else [x.row for x in found if x.is_sure])
    if len(groups) > 1:
        found = [x for x in found if x not in unexplained]
    return sorted(groups + found or _stale(table), key=lambda x: x.is_sure)
