"""Options and arguments that are numbers, read as people type them: 1e4, 1/14, −0.5."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

import typer

from sweep_engine.errors import SweepError

_GROUPED = re.compile(r"\s*[0-9]{1,3}([.,][0-9]{3})+\s*")  # 10.000 is ten thousand in much of the world
_MOST_DIGITS = 30
_LARGEST_EXACT = 2**53  # of the whole numbers that a formula's float can stand for


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        from sweep_engine.model.model import as_number

    try:
        return as_number(text)
    except SweepError as error:
        raise typer.BadParameter(f"{text[:60]!r} cannot be read as a number: {error}") from None


def _whole(given: str | int) -> int:
    text = str(given)
    if _GROUPED.fullmatch(text):
        raise typer.BadParameter(f"{text!r} may have grouped thousands. Write only digits, as in 10000.")
    try:
        value = Decimal(text)  # a float would round a long seed
    except InvalidOperation:
        value = Decimal(number(text))
        value = value if abs(value) <= _LARGEST_EXACT else Decimal("inf")
    if not value.is_finite() or value.adjusted() >= _MOST_DIGITS or value != value.to_integral_value():
        raise typer.BadParameter(f"{text[:60]!r} is not a whole number such as 200 or 1e4.")
    return int(value)


def whole_option(help: str) -> Any:
    return typer.Option(parser=_whole, metavar="N", help=help)


def number_option(help: str, metavar: str = "X") -> Any:
    return typer.Option(parser=number, metavar=metavar, help=help)


def number_argument(help: str) -> Any:
    return typer.Argument(parser=number, help=help)
