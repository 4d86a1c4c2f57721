"""`sweep report`: the page, figures and tables of a finished run."""

from sweep_engine.cli.common import FormatOption, JsonOption, app, print_json, say
from sweep_engine.cli.run import RunArgument


@app.command()
def report(folder: RunArgument, figure_format: FormatOption = "png", json: JsonOption = False) -> None:
    """Write report.html, figures/ and tables/ for a finished run, without solving again."""
    from sweep_engine.report.write import write_report

    page = write_report(folder, figure_format=figure_format)
    if json:
        print_json({"report": str(page)})
    else:
        say(f"The report is {page}, with figures/ and tables/ beside it.", result=True)
