"""report.html and figures/ for a finished run."""

from sweep_engine.runs.folder import Location
from sweep_engine.runs.results import store_analysis
from sweep_engine.runs.store import Run, open_run


def write_report(run: Run | Location) -> None:
    store_analysis(open_run(run))
