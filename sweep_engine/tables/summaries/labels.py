"""What sets a row of sums apart besides its numbers: a word for "total", or cells unlike those above."""

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# No rule needs a label. One only settles the cases in which the numbers are too few.
_TOTAL = (
    r"(?i)^\PL*((grand|sub|sous|column|row)[- ]?)?(tota(l|ls|le|li|les|al|ux|lt|is)|sum|sums|summe|summa"
    r"|somme|somma|suma|soma|som|(ins)?gesamt(summe|ergebnis)?|zwischensumme|razem|celkem|toplam|jumlah"
    r"|összesen|yhteensä|итого|всего|σύνολο|[合小总總][计計]|합계|المجموع|Σ|∑)\PL*$"
)
_CHANCE_OF_LABEL = 1e-9  # that a sample is called "total" and adds up as well
_RARE = 0.35  # the share of rows up to which a kind of cell stands out; a group of two has a third


def are_totals(labels: pa.Array) -> np.ndarray:
    return pc.match_substring_regex(labels, _TOTAL).fill_null(False).to_numpy(zero_copy_only=False)


class Labels:
    """The columns of text, and the gaps in the columns of numbers."""

    def __init__(self, texts: Sequence[pa.Array], numbers: Sequence[np.ndarray], size: int) -> None:
        self._texts = texts
        self._numbers = numbers
        self.says_total = np.zeros(size, bool)
        for text in texts:
            self.says_total |= are_totals(text)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """For each row, the share of the rows that are like it in its most unusual cell."""
        kinds = [1 * np.isnan(x) for x in self._numbers if np.isnan(x).any()]
        for text in self._texts:
            filled, has_digit = (
                pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)
                for pattern in (r"\S", r"\d")
            )
            kinds.append(1 * filled + has_digit)
        shares = np.ones(len(self.says_total))
        for kind in kinds:
            shares = np.minimum(shares, np.bincount(kind)[kind] / len(kind))
        return shares

    def oddity(self, row: int) -> float:
        """The chance that a sample would look like this row; 1 if nothing sets it apart."""
        if self.says_total[row]:
            return _CHANCE_OF_LABEL
        return float(self._shares[row]) if self._shares[row] <= _RARE else 1.0
