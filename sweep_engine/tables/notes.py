"""What the reader of a table skipped or assumed. A note is data until somebody shows it."""

from typing import Any

_SENTENCES = {
    "sheet": "Read sheet '{}' of {}; {sheet} chooses another.",
    "point": "Column '{}' has text such as 1.234, whose point is taken for a decimal point. "
    "If it groups thousands, add {comma}.",
    "footer": "Line {} is taken for a footer, and skipped.",
    "labelled footer": "Line {} ({!r}) is taken for a footer, and skipped.",
    "summary": "{}",
    "units": "Line {} is taken for units, and skipped.",
    "repeated header": "The header is repeated on line {}; repeats are skipped.",
    "no header": "There is no row of names, so the columns are called column1 to {}.",
    "unnamed": "Column {0} has no name, and is called column{0}.",
    "short rows": "{:,} rows end early (first on line {}); the rest counts as missing.",
    "gaps": "{:,} cells are empty or NA: {}.",
    "garbled": "Column '{}' is taken for text: {!r} {}",
}
_CHOICES = ("sheet", "point", "footer", "labelled footer", "summary")


class Note:
    """`code` names the sentence, and `subject` fills its gaps."""

    def __init__(self, code: str, *subject: Any) -> None:
        self.code = code
        self.subject = subject

    @property
    def is_choice(self) -> bool:
        """Whether the reader chose a sheet, a row or a decimal mark, so that the numbers could be others."""
        return self.code in _CHOICES

    def worded(self, *, sheet: str = "--sheet", comma: str = "--decimal ','") -> str:
        """The arguments say how the user chooses a sheet, and a decimal comma."""
        return _SENTENCES[self.code].format(*self.subject, sheet=sheet, comma=comma)
