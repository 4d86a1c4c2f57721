"""Where a row of sums or of means may stand: at an end, anywhere after sorting, or beside each group."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.tables.summaries.evidence import BEYOND_DOUBT, SUSPECT, Column, Evidence, weigh

_MOST_COLUMNS = 256  # more add nothing to the evidence
_MOST_END_ROWS = 10  # enough for a total and the usual statistics
_MOST_WEIGHED = 4  # candidates of one search, the most promising first
_MOST_GROUPS = 200  # that are followed, which bounds the time
_FIRST_WINDOW = 64  # rows
_COARSEST = 0.06  # the relative error of a number that is rounded to two figures, and a little more
_LIKELY_GROUP = 0.3  # the chance up to which a subtotal is followed, to see whether others bear it out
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
    "standard errors": lambda x: x.std(ddof=1) / math.sqrt(len(x)),
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    row: int
    what: str  # such as "the sums of the other rows"
    columns: tuple[str, ...] = ()
    is_sure: bool = False
    is_improbable: bool = False  # beyond chance, though perhaps among too few rows to be sure


def _finding(row: int, what: str, evidence: Evidence) -> Finding:
    improbable = bool(evidence.witnesses > 1 and evidence.firm_chance < BEYOND_DOUBT)
    return Finding(
        row=row, what=what, columns=evidence.matched, is_sure=evidence.is_sure, is_improbable=improbable
    )


def _near(values: np.ndarray, expected: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """A quick test that every true agreement passes."""
    return np.abs(values - expected) <= _COARSEST * np.abs(values) + slack


def _most_promising(hits: np.ndarray) -> list[int]:
    found = np.flatnonzero(hits)
    return [int(k) for k in found[np.argsort(-hits[found], kind="stable")[:_MOST_WEIGHED]]]


@dataclass(frozen=True, kw_only=True)
class _Table:
    columns: Sequence[Column]
    size: int
    oddity: Callable[[int], float]

    def weigh(self, row: int, rows: slice | np.ndarray, kind: str, tries: int) -> Evidence | None:
        return weigh(self.columns, row, rows, kind, tries=tries, oddity=self.oddity(row))


def _bodies(size: int) -> Iterator[tuple[int, int]]:
    """The first row, and the one after the last, that may be samples."""
    for outside in range(1, min(_MOST_END_ROWS, size - 2) + 1):
        for above in sorted({0, 1, outside - 1, outside}):
            yield above, size - (outside - above)


def _end_candidates(table: _Table, kind: str) -> list[tuple[int, slice]]:
    """Rows near an end, each with the body whose sums or means it comes closest to."""
    ends = np.unique(np.r_[:_MOST_END_ROWS, table.size - _MOST_END_ROWS : table.size].clip(0, table.size - 1))
    starts, stops = np.array(list(_bodies(table.size))).T
    outside = (ends < starts[:, None]) | (ends >= stops[:, None])
    closeness = np.zeros(outside.shape)
    for column in table.columns:
        values = column.values[ends]
        sums = column.values[_MOST_END_ROWS:-_MOST_END_ROWS].sum() + ~outside @ values
        counts = column.present[_MOST_END_ROWS:-_MOST_END_ROWS].sum() + ~outside @ (1 * column.present[ends])
        divisor = counts if kind == "means" else 1
        expected = (sums / divisor)[:, None]
        slack = (column.rounding_of_sum(counts) / divisor)[:, None]
        near = outside & column.present[ends] & _near(values, expected, slack)
        digits = -np.log10(np.abs(values - expected) / np.abs(values) + 1e-9)
        closeness += np.where(near, 1 + np.nan_to_num(digits).clip(0, 9), 0)
    places = (divmod(k, len(ends)) for k in _most_promising(closeness.ravel()))
    return [(int(ends[end]), slice(int(starts[body]), int(stops[body]))) for body, end in places]


def _statistic(table: _Table, row: int, body: slice | np.ndarray) -> Finding:
    """What a row beside the sums holds. A row that is no statistic may be a sample that was added later."""
    filled = [x for x in table.columns if x.present[row] and x.present[body].sum() > 1 and not x.counts_rows]
    samples = [x.values[body][x.present[body]] for x in filled]
    for name, statistic in _STATISTICS.items():
        agreeing = (
            x.agrees(row, statistic(terms), float(x.rounding_of_sum(len(terms) if name == "sums" else 1)))
            for x, terms in zip(filled, samples)
        )
        if filled and all(agreeing):
            return Finding(row=row, what=f"the {name} of the other rows", is_sure=True)
    return Finding(row=row, what="further statistics")


def _at_the_ends(table: _Table, kind: str) -> list[Finding]:
    weighed = []
    for row, body in _end_candidates(table, kind):
        others = table.size - (body.stop - body.start) - 1
        evidence = table.weigh(row, body, kind, tries=2 + 20 * others)
        if evidence is None or kind == "means" and evidence.unmatched:
            continue
        is_plain_sum = kind == "sums" and not others and not evidence.unmatched
        if is_plain_sum or evidence.chance < SUSPECT:
            weighed.append((evidence, row, body))
    if not weighed:
        return []
    evidence, row, body = min(weighed, key=lambda x: (not x[0].is_sure, x[0].chance))
    outside = [k for k in (*range(body.start), *range(body.stop, table.size)) if k != row]
    beside = [_statistic(table, k, body) for k in outside]
    is_first_group = body.stop - body.start < len(outside)
    if is_first_group or not evidence.is_sure:  # then a row that is no statistic is just a sample
        beside = [x for x in beside if x.is_sure]
    beside = [dataclasses.replace(x, is_sure=x.is_sure and evidence.is_sure) for x in beside]
    return [_finding(row, f"the {kind} of the other rows", evidence), *beside]


def _rows_near(table: _Table, targets: Sequence[float]) -> list[int]:
    """Those that come close to the target of each column."""
    hits = np.zeros(table.size, np.int16)
    for column, target in zip(table.columns, targets):
        reach = _COARSEST * abs(target) + column.rounding_of_sum(table.size)
        hits += (column.values >= target - reach) & (column.values <= target + reach) & (column.values != 0)
    return _most_promising(hits)


def _anywhere(table: _Table) -> list[Finding]:
    """A row of sums is half of the sum of all rows, wherever sorting has put it."""
    for row in _rows_near(table, [x.values.sum() / 2 for x in table.columns]):
        evidence = table.weigh(row, np.arange(table.size) != row, "sums", tries=table.size)
        if evidence and evidence.chance < (SUSPECT if evidence.unmatched else _LIKELY_GROUP):
            return [_finding(row, "the sums of the other rows", evidence)]
    return []


def _anywhere_with_means(table: _Table) -> list[Finding]:
    """With m samples of sum S, and rows of sums and of means, all rows add up to 2 S + S / m."""
    count = table.size - 2
    for row in _rows_near(table, [x.values.sum() / (2 + 1 / count) for x in table.columns])[:1]:
        filled = (x for x in table.columns if x.values[row])
        distances = sum(np.minimum(np.abs(count * x.values / x.values[row] - 1), 1) for x in filled)
        other = int(np.argmin(distances))
        body = np.delete(np.arange(table.size), [row, other])
        evidence = table.weigh(row, body, "sums", tries=table.size)
        if evidence and evidence.chance < SUSPECT and (means := _statistic(table, other, body)).is_sure:
            means = dataclasses.replace(means, is_sure=evidence.is_sure)
            return [_finding(row, "the sums of the other rows", evidence), means]
    return []


def _means_anywhere(table: _Table) -> list[Finding]:
    """A row of means is the mean of all rows too."""
    distances = np.zeros(table.size)
    for column in table.columns:
        gaps = np.abs(column.values - column.values.sum() / max(1, column.present.sum()))
        if not column.counts_rows and (usual := gaps.mean()):
            distances += column.present * np.minimum(gaps / usual - 1, 0)
    row = int(distances.argmin())
    evidence = table.weigh(row, np.arange(table.size) != row, "means", tries=table.size)
    if evidence and not evidence.unmatched and evidence.chance < SUSPECT:
        return [_finding(row, "the means of the other rows", evidence)]
    return []


def _roughly(table: _Table) -> list[Finding]:
    """Totals that no longer add up, since a row was changed after them."""
    columns = [x for x in table.columns if not x.counts_rows and x.values.any()]
    for row in {int(np.abs(x.values).argmax()) for x in columns[:_MOST_WEIGHED]}:
        filled = [x for x in columns if x.present[row]]

        def towers(column: Column, row: int = row) -> bool:
            value = column.values[row]
            is_close = abs(column.values.sum() - 2 * value) <= _STALE * abs(value)
            return is_close and np.count_nonzero(_TOWERING * np.abs(column.values) > abs(value)) == 1

        if sum(map(towers, filled)) > max(1, len(filled) / 2):
            return [Finding(row=row, what="roughly the sums of the other rows")]
    return []


def _next_subtotal(table: _Table, order: np.ndarray) -> tuple[int, Evidence] | None:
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
            hits += _near(values, before, column.rounding_of_sum(len(rows))) & (values != 0)
            if column.can_still_reach(before[-1]):
                within_reach.append(column)
        columns = within_reach
        hits[:2] = 0
        found = []
        for k in _most_promising(hits):
            evidence = table.weigh(int(rows[k]), rows[:k], "sums", tries=1)
            if evidence and evidence.chance < (SUSPECT if evidence.unmatched > 1 else _LIKELY_GROUP):
                found.append((k, evidence))
        if found or not columns or window >= len(order):
            return min(found, key=lambda x: x[1].chance, default=None)
        window *= 16


def _total_of_groups(table: _Table, row: int, subtotals: list[int]) -> Evidence | None:
    """Whether the row is the sum of the last few subtotals."""
    if len(subtotals) < 2:
        return None
    latest = np.array(subtotals[::-1])
    hits = sum(
        _near(x.values[row], np.cumsum(x.values[latest]), x.rounding_of_sum(table.size)) & x.present[row]
        for x in table.columns
    )
    for k in _most_promising(np.r_[0, np.asarray(hits)[1:]]):
        evidence = table.weigh(row, latest[: k + 1], "sums", tries=1)
        if evidence and evidence.chance < SUSPECT:
            return evidence
    return None


def _group_of_one(table: _Table, order: np.ndarray) -> tuple[int, Evidence] | None:
    evidence = table.weigh(int(order[1]), order[:1], "sums", tries=1) if len(order) > 1 else None
    return (1, evidence) if evidence and evidence.unmatched < len(evidence.matched) else None


def _follow_groups(table: _Table, order: np.ndarray) -> tuple[dict[int, Evidence], np.ndarray]:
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


def _subtotals(table: _Table, order: np.ndarray, outside: Sequence[int] = ()) -> list[Finding]:
    """With any statistics of the whole table, which stand after the last group or `outside` of `order`."""
    found, left = _follow_groups(table, order)
    if len(found) >= _MOST_GROUPS and len(left):
        findings = _judged_together(found, is_complete=True)
        return [Finding(row=x.row, what="subtotals, as later rows may") for x in findings]
    if len(found) < 2:
        return [] if outside else _judged_together(found, is_complete=False)
    footer = left.tolist() if len(left) <= _MOST_END_ROWS else []
    samples = np.setdiff1d(order, [*found, *footer])
    statistics = [x for row in (*footer, *outside) if (x := _statistic(table, row, samples)).is_sure]
    findings = _judged_together(found, is_complete=set(left[:_FIRST_WINDOW]) <= {x.row for x in statistics})
    is_sure = all(x.is_sure for x in findings)
    return findings and [*findings, *(dataclasses.replace(x, is_sure=is_sure) for x in statistics)]


def _judged_together(found: Mapping[int, Evidence], *, is_complete: bool) -> list[Finding]:
    """Subtotals that part the whole table into groups bear each other out."""
    findings = [_finding(row, "the sums of a group of rows", x) for row, x in found.items()]
    if is_complete:
        # A set, since a grid repeats one coincidence in every group.
        if math.prod({x.firm_chance for x in found.values() if x.could_be_sure}) < BEYOND_DOUBT:
            return [dataclasses.replace(x, is_sure=True) for x in findings]
        if math.prod({x.chance for x in found.values()}) < SUSPECT:
            return findings
    if any(x.is_sure for x in findings):
        return findings
    return [finding for finding, x in zip(findings, found.values()) if x.chance < SUSPECT / 10]


def _in_groups(table: _Table, found: Sequence[Finding]) -> list[Finding]:
    """Subtotals stand below their groups or above them, and a grand total may stand at the other end."""
    rows = np.delete(np.arange(table.size), [x.row for x in found if x.is_sure])
    chains = [_subtotals(table, order) for order in (rows, rows[::-1])]
    chains += [_subtotals(table, order[1:], [int(order[0])]) for order in (rows, rows[::-1])]
    return max(chains, key=lambda chain: (sum(x.is_sure for x in chain), len(chain)))


def find_summaries(numbers: Mapping[str, np.ndarray], oddity: Callable[[int], float]) -> list[Finding]:
    """The rows that summarise others, in order. `oddity` is the chance of a row's label or blank cells."""
    size = len(next(iter(numbers.values()), ()))
    if size < 3:
        return []
    with np.errstate(all="ignore"):
        columns = [Column(name, x) for name, x in list(numbers.items())[:_MOST_COLUMNS]]
        table = _Table(columns=columns, size=size, oddity=oddity)
        found = _at_the_ends(table, "sums")
        if not any(x.is_sure for x in found):
            found += _anywhere(table) or _anywhere_with_means(table)
            found += _at_the_ends(table, "means") or _means_anywhere(table)
        # Rows beside the sums that are no statistics may belong to further groups.
        unexplained = [x for x in found if not (x.is_sure or x.columns)]
        groups = _in_groups(table, [] if unexplained else found)
        if len(groups) > 1:
            found = [x for x in found if x not in unexplained]
        found = groups + found or _roughly(table)
    by_row = {x.row: x for x in sorted(found, key=lambda x: x.is_sure)}
    return [by_row[row] for row in sorted(by_row)]
