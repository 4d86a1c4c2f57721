"""Rows that summarise a table, found by arithmetic. One that could be a sample is kept, with a warning."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from sweep_engine.errors import SweepWarning
from sweep_engine.tables.numbers import TextColumn, is_number, matching
from sweep_engine.tables.summaries.rule import Finding, Table
from sweep_engine.tables.summaries.search import find_summaries

SUMMARY_NOTES = "summary_notes"  # in `attrs`: those of the notes that speak of such rows
_SEARCHED = "rows_searched"  # in `attrs`, so that a table that has been read is not searched again
_MOST_NAMED = 6
_SAMPLED_CELLS = 50  # which tell labels from numbers that are held as text
# The rule needs no label. One only settles the cases in which the numbers are too few.
_TOTAL = (
    r"(?i)^\PL*((grand|sub|sous|column|row)[- ]?)?(tota(l|ls|le|li|les|al|ux|lt|is)|sum|sums|summe|summa"
    r"|somme|somma|suma|soma|som|(ins)?gesamt(summe|ergebnis)?|zwischensumme|razem|celkem|toplam|jumlah"
    r"|összesen|yhteensä|итого|всего|σύνολο|[合小总總][计計]|합계|المجموع|Σ|∑)\PL*$"
)


def are_totals(labels: pa.Array) -> np.ndarray:
    return matching(labels, _TOTAL)


def findings(numbers: Mapping[str, np.ndarray], texts: Sequence[pa.Array]) -> list[Finding]:
    """The rows that the arithmetic points to, and any other row that is called a total, in order."""
    if not numbers:
        return []
    says_total = np.zeros(len(next(iter(numbers.values()))), bool)
    for text in texts:
        says_total |= are_totals(text)
    labelled = np.flatnonzero(says_total).tolist()
    found = {row: Finding(row=row, what="totals, to judge by the label") for row in labelled}
    if len(says_total) > 2:
        with np.errstate(all="ignore"):
            found |= {x.row: x for x in find_summaries(Table(numbers, says_total))}
    return [found[row] for row in sorted(found)]


def _some(words: Sequence[str]) -> str:
    more = len(words) - _MOST_NAMED
    return ", ".join(words[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


@dataclass(frozen=True, kw_only=True)
class Summaries:
    skipped: list[int]
    notes: list[str]  # on the rows that are skipped
    doubts: list[str]  # on those that are kept

    @classmethod
    def of(cls, found: Sequence[Finding], unit: str, number: Callable[[int], int]) -> "Summaries":
        """`number` gives a row's line, or whatever `unit` is, as the user counts them."""
        said: dict[bool, list[str]] = {True: [], False: []}
        groups: dict[tuple[bool, str], list[Finding]] = {}
        for finding in found:
            groups.setdefault((finding.is_sure, finding.what), []).append(finding)
        for (is_sure, what), alike in groups.items():
            one = len(alike) == 1
            rows = f"{unit.capitalize()}{'' if one else 's'} {_some([str(number(x.row)) for x in alike])}"
            held = f"{what} (in {_some(alike[0].columns)})" if alike[0].columns else what
            if is_sure:
                sentence = (
                    f"{rows} {'holds' if one else 'hold'} {held}, and {'is' if one else 'are'} skipped."
                )
            else:
                kept = "It is kept: take it out" if one else "They are kept: take them out"
                sentence = f"{rows} may hold {held}. {kept} if so."
            said[is_sure].append(sentence)
        return cls(skipped=[x.row for x in found if x.is_sure], notes=said[True], doubts=said[False])

    def record(self, frame: pd.DataFrame) -> None:
        """In the `attrs` of the table from which the rows have been taken out."""
        frame.attrs = {
            **frame.attrs,
            "notes": (*frame.attrs.get("notes", ()), *self.notes, *self.doubts),
            SUMMARY_NOTES: (*frame.attrs.get(SUMMARY_NOTES, ()), *self.notes, *self.doubts),
            _SEARCHED: len(frame),
        }

    def taken_from(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The other rows, with the notes. The user's own DataFrame is left as it is."""
        rows = np.delete(np.arange(len(frame)), self.skipped)
        kept = frame.iloc[rows] if self.skipped else frame.copy(deep=False)
        self.record(kept)
        return kept


def _as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype == float:
        return column.to_numpy()
    values = column.to_numpy(float, na_value=np.nan)
    if column.dtype != np.float32:
        return values
    # Single precision holds six figures, and the rest would pass for exact.
    with np.errstate(all="ignore"):
        scale = 10.0 ** (5 - np.floor(np.log10(np.abs(values))))
        return np.where(values == 0, 0, np.round(values * scale) / scale)


def _as_text(column: pd.Series) -> pa.Array | None:
    """None for bytes that are no text, and so no label."""
    try:
        text = pa.array(column if isinstance(column.dtype, pd.StringDtype) else column.astype("string"))
    except UnicodeError:
        return None
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def findings_in(frame: pd.DataFrame, decimal: str | None = None) -> list[Finding]:
    numbers = {}
    texts = []
    labelled_index = [] if frame.index.dtype.kind != "O" else [("", frame.index.to_flat_index().to_series())]
    for name, column in [*frame.items(), *labelled_index]:
        if column.dtype.kind in "iuf":
            numbers[str(name)] = _as_numbers(column)
        elif column.dtype.kind == "O" and (text := _as_text(column)) is not None:
            texts.append(text)
            sample = [x for x in text[:_SAMPLED_CELLS].to_pylist() if x]
            if name != "" and 2 * sum(map(is_number, sample)) > len(sample):
                numbers[str(name)] = TextColumn(text.fill_null("")).readable_values(decimal)
    return findings(numbers, texts)


def summaries_in(frame: pd.DataFrame) -> Summaries:
    """Of a DataFrame, whose rows are counted from 1. It has none if `read_table` has dealt with them."""
    is_searched = frame.attrs.get(_SEARCHED) == len(frame)
    return Summaries.of([] if is_searched else findings_in(frame), "row", lambda row: row + 1)


def without_summaries(frame: pd.DataFrame) -> pd.DataFrame:
    """A user's DataFrame as `read_table` would give it: with notes in `attrs`, and a warning for a doubt."""
    summaries = summaries_in(frame)
    for doubt in summaries.doubts:
        warnings.warn(doubt, SweepWarning, stacklevel=2)
    return summaries.taken_from(frame)
