"""A `cases` environment on the right of an equation, as a chain of `where(test, value, ...)`."""

from itertools import dropwhile, groupby

from sweep_engine.expressions.tokens import Token
from sweep_engine.readers.pasted.lexing import NEWLINE
from sweep_engine.readers.pasted.source import Source, Tokens, made

COLUMN = "column"
_BEFORE_A_TEST = ("if", "for", "when", ",", ":")
_OTHERWISE = ("otherwise", "else", "elsewhere")


def _rows(tokens: Tokens) -> list[Tokens]:
    printed = (token for token in tokens if token.kind != "break" or token.text == NEWLINE)
    return [list(row) for is_break, row in groupby(printed, lambda x: x.kind == "break") if not is_break]


def _value_and_test(row: Tokens, source: Source) -> tuple[Tokens, Tokens]:
    """The test is empty where the row says "otherwise"."""
    row = list(dropwhile(lambda x: x.kind == COLUMN, row))
    marks = (
        place
        for place, x in enumerate(row)
        if x.kind == COLUMN or x.text in (*_BEFORE_A_TEST[:3], *_OTHERWISE)
    )
    cut = next(marks, len(row))
    value = row[:cut]
    test = list(dropwhile(lambda x: x.text in _BEFORE_A_TEST, (x for x in row[cut:] if x.kind != COLUMN)))
    while value and value[-1].text == ",":
        value.pop()
    while test and test[-1].text in (",", ".", ";"):
        test.pop()
    if not (value and test):
        raise source.fail(
            row[0] if row else Token("", "", 0, 1), "each case needs a value, then & and a test."
        )
    if test[0].text.lower() in _OTHERWISE:
        return value, []
    return value, [made(token, "==") if token.text == "=" else token for token in test]


def as_choice(at: Token, tokens: Tokens, source: Source) -> Tokens:
    cases = [_value_and_test(row, source) for row in _rows(tokens)]
    if len(cases) < 2 or not all(test for _, test in cases[:-1]):
        raise source.fail(at, 'cases need at least two rows, and only the last may say "otherwise".')
    if cases[-1][1]:
        source.assume("The last of the cases holds wherever the others do not ({}).", f"line {at.line}")
    opening, comma, closing = (made(at, sign)._replace(gap=0) for sign in "(,)")
    found = Tokens()
    for value, test in cases[:-1]:
        found += [made(at, "ifelse"), opening, opening, *test, closing, comma, *value, comma]
    return [*found, *cases[-1][0], *[closing] * (len(cases) - 1)]
