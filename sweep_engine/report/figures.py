"""The figures that go with an analysis, each with a safe file name and a caption."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep_engine.analysis.source import Source
from sweep_engine.analysis.tables import Analysis
from sweep_engine.evaluation.names import column_name, name_and_scenario
from sweep_engine.figures import curves, scenarios, sensitivity, style, uncertainty
from sweep_engine.sensitivity.columns import some_rows
from sweep_engine.sensitivity.diagnostics import not_monotone
from sweep_engine.sensitivity.ranks import RankRegression, centred_ranks, rank_columns
from sweep_engine.store.sources import loaded, open_source
from sweep_engine.study.tracked import effective_numbers, incidences, saved_names
from sweep_engine.tables import with_named_index

Drawn = tuple[str, str, Figure]

MOST_OUTPUTS = 12
_SCATTER_ROWS = 4000
_SHARES = "first-order and total shares of the variance of {}, with their intervals."
# For each table: the column that must hold something, the figure, and its caption.
_OF_TABLES: dict[str, tuple[str, Callable[..., Axes], str]] = {
    "prcc": ("prcc", sensitivity.prcc_bars, "PRCC with {}, and its interval. A star marks p < 0.05."),
    "sobol": ("ST", sensitivity.index_bars, f"Sobol indices: {_SHARES}"),
    "efast": ("ST", sensitivity.index_bars, f"eFAST indices: {_SHARES}"),
    "morris": (
        "mu_star",
        sensitivity.morris,
        "Morris screening of {}. A large spread beside the mean points to curvature or interaction.",
    ),
    "convergence": (
        "prcc",
        sensitivity.convergence,
        "PRCC with {} on growing subsets. There were enough samples if the lines have levelled and parted.",
    ),
    "prcc_time": ("prcc", sensitivity.prcc_over_time, "PRCC with {} against time, with its intervals."),
}
_MOST_NAME_LETTERS = 60  # in a file's name, well within what file systems allow
_MOST_TURNING = 4  # panels for inputs that are not monotone, after the two strongest: three rows in all
_PANEL_HEIGHT = 1.7  # inches
_MARGIN_HEIGHT = 0.2

_log = logging.getLogger(__name__)


def analysis_figures(source: Any, analysis: Analysis) -> Iterator[Drawn]:
    """A file name, a caption and a figure, for what `analyze(source)` found. Each is drawn on demand."""
    tables = analysis.tables
    taken: set[str] = set()
    source = loaded(source)
    parts = (_of_scenarios, _of_grid, _bands, _drawn)
    for name, caption, figure in itertools.chain.from_iterable(part(source, tables) for part in parts):
        name = re.sub(r"\[([^\[\]]+)\]$", r"-\1", name)  # the scenario
        name = re.sub(r"[^\w-]+", "_", name)[:_MOST_NAME_LETTERS]
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        _log.info("drawing figure %d, %s", len(taken), name)
        yield name, caption, figure


def _outputs(table: pd.DataFrame, column: str) -> list[str]:
    return list(table.loc[table[column].notna(), "output"].unique()[:MOST_OUTPUTS])


def _of_scenarios(source: Any, tables: Mapping[str, pd.DataFrame]) -> Iterator[Drawn]:
    if (table := tables.get("differences")) is None:
        return
    summary = tables["summary"]
    for output in table["output"].unique()[:MOST_OUTPUTS]:
        rows = table[table["output"] == output]
        reference = rows["reference"].iloc[0]
        shown = summary[
            summary["output"].isin([column_name(output, x) for x in (reference, *rows["scenario"])])
        ]
        if shown["n"].any():
            ax = scenarios.scenario_ranges(shown, output=output)
            yield f"scenarios-{output}", f"The spread of {output} in each scenario.", style.whole(ax)
        if rows["n"].any():
            caption = (
                f"{output} under {reference} minus {output} under each other scenario, sample by sample."
            )
            if rows["ci_low"].notna().any():
                caption += " The line through the mean is its confidence interval."
            yield f"differences-{output}", caption, style.whole(scenarios.differences(table, output=output))


def _bands(run: Any, tables: Mapping[str, pd.DataFrame]) -> Iterator[Drawn]:
    """With scenarios, one figure has the bands of them all."""
    if (table := tables.get("bands")) is None:
        return
    study = run.study
    columns = table.loc[table["mean"].notna(), "output"].unique()
    names = dict.fromkeys(name_and_scenario(x)[0] if study.scenarios else x for x in columns)
    draw = scenarios.scenario_bands if study.scenarios else uncertainty.bands
    for name in list(names)[:MOST_OUTPUTS]:
        level = 1.0 if name in effective_numbers(study) else None
        caption = f"Quantiles of {name} over the samples, at each time"
        caption += " and in each scenario." if study.scenarios else "."
        if level:
            caption += " The dashed line is at 1."
        if name in incidences(study):
            caption += " Each value covers the time since the saved time before."
        yield f"bands-{name}", caption, style.whole(draw(table, output=name, level=level))


def _of_grid(run: Any, tables: Mapping[str, pd.DataFrame]) -> Iterator[Drawn]:
    """A grid of one input gives curves, and one of two gives maps, or curves if an axis is short."""
    if isinstance(run, pd.DataFrame) or run.study.design.method != "grid" or len(run.inputs) > 2:
        return
    grid = pd.DataFrame({name: run.column(name) for name in run.inputs}, copy=False)
    counts = grid.nunique().sort_values(ascending=False, kind="stable")
    x = counts.index[0]
    by = counts.index[1] if len(counts) > 1 else None
    outputs = _outputs(tables["summary"], "mean") if "summary" in tables else []
    data = open_source(run)
    levels = dict.fromkeys(data.reproduction_numbers, 1.0) | data.thresholds()
    for output in outputs:
        frame = grid.assign(**{output: style.drawable(run.column(output))})
        if frame[output].isna().all():
            continue
        if by is not None and counts[by] > 1:
            ax = curves.heat_map(frame, run.inputs[0], run.inputs[1], output, level=levels.get(output))
            yield f"map-{output}", f"{output} over {' and '.join(run.inputs)}.", style.whole(ax)
        if by is None or counts[by] <= len(style.COLOURS):
            ax = curves.curves(frame, x, output, by=by)
            if output in levels and frame[output].min() < levels[output] < frame[output].max():
                ax.axhline(levels[output], color="0.5", linewidth=0.6, linestyle="--")
            caption = f"{output} against {x}, for each {by}." if by else f"{output} against {x}."
            yield f"curve-{output}", caption, style.whole(ax)
    if run.study.solve.save and by is None and run.size <= len(style.COLOURS):
        yield from _each_path(run, x)


def _each_path(run: Any, varied: str) -> Iterator[Drawn]:
    study = run.study
    paths = run.trajectories
    values = run.column(varied)[paths["sample"]]
    pairs = itertools.product(saved_names(study), study.scenarios or [""])
    for name, scenario in itertools.islice(pairs, MOST_OUTPUTS):
        column = column_name(name, scenario)
        y = paths[column].where(paths["t"] > 0) if name in incidences(study) else paths[column]
        label = f"{column} " if column == varied else column  # a tracked column may be named as an input is
        ax = curves.curves(pd.DataFrame({"t": paths["t"], label: y, varied: values}), "t", label, by=varied)
        uncertainty.rule_at(ax, 1.0 if name in effective_numbers(study) else None)
        yield f"series-{column}", f"{column} against time, for each {varied}.", style.whole(ax)


def _drawn(source: Any, tables: Mapping[str, pd.DataFrame]) -> Iterator[Drawn]:
    for name, (column, draw, caption) in _OF_TABLES.items():
        if (table := tables.get(name)) is None:
            continue
        if name == "prcc" and "p_adjusted" in table:
            caption = caption.replace("marks p", "marks corrected p")
        if "parameter" in table and table["parameter"].nunique() > sensitivity.MOST_BARS:
            caption += f" The {sensitivity.MOST_BARS} strongest inputs are shown."
        for output in _outputs(table, column):
            yield f"{name}-{output}", caption.format(output), style.whole(draw(table, output=output))
    if "summary" not in tables or not (outputs := _outputs(tables["summary"], "mean")):
        return
    data = _reopened(source, outputs, tables)
    thresholds = (
        dict(tables["exceedance"][["output", "threshold"]].to_numpy()) if "exceedance" in tables else {}
    )
    for output in outputs:
        if np.isnan(style.drawable(data.column(output))).all():
            continue
        if data.design is None or data.design.method not in ("grid", "morris"):
            ax = uncertainty.histogram(data.column(output), name=output, threshold=thresholds.get(output))
            yield f"histogram-{output}", f"Distribution of {output} over the samples.", style.whole(ax)
        if "prcc" in tables and output in _outputs(tables["prcc"], "prcc"):
            caption = (
                f"{output} against its strongest inputs and any in which it is not monotone, with the "
                "running median. PRCC assumes that the line only rises or only falls."
            )
            yield f"scatter-{output}", caption, _scatters(data, output, tables["prcc"])


def _reopened(source: Any, outputs: list[str], tables: Mapping[str, pd.DataFrame]) -> Source:
    """With the inputs that were analysed, less the dummy, so that no other column of a table is read."""
    known = set(map(str, with_named_index(source)) if isinstance(source, pd.DataFrame) else source.inputs)
    inputs = [x for x in tables["prcc"]["parameter"].unique() if x in known] if "prcc" in tables else []
    return open_source(source, outputs=outputs, inputs=inputs)


def _scatters(data: Source, output: str, table: pd.DataFrame) -> Figure:
    rows = np.flatnonzero(np.isfinite(data.column(output)))
    rows = rows[some_rows(len(rows), _SCATTER_ROWS)]
    frame = pd.DataFrame({name: data.column(name)[rows] for name in [*data.inputs, output]})
    whole = frame.dropna()
    strength = table[table["output"] == output].set_index("parameter")["prcc"].abs()
    names = list(strength[data.inputs].sort_values(ascending=False).index[:2])
    if len(whole):
        regression = RankRegression(rank_columns(lambda x: whole[x].to_numpy(), data.inputs, len(whole)))
        turning = not_monotone(regression, centred_ranks(whole[output].to_numpy()))
        others = [name for name, turns in zip(data.inputs, turning) if turns and name not in names]
        names += others[:_MOST_TURNING]
    across = min(2, len(names))
    down = -(-len(names) // 2)
    figure = style.figure(height=_MARGIN_HEIGHT + _PANEL_HEIGHT * down)
    for index, name in enumerate(names):
        ax = style.dress(figure.add_subplot(down, across, index + 1))
        sensitivity.scatter(frame, name, output, ax=ax)
        if index % 2:
            ax.set_ylabel("")
    return figure
