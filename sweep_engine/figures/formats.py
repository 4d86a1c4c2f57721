"""The kinds of figure file. Apart from the style, so that checking one does not import matplotlib."""

from sweep_engine.errors import SweepError

FORMATS = ("png", "svg", "pdf")


def check_format(name: str) -> str:
    if str(name).lower() not in FORMATS:
        raise SweepError(f"a figure is saved as png, svg or pdf, not '{name}'.")
    return name.lower()
