"""Runs the benchmarks, each in a process of its own, and writes their table, Parquet files and plot."""

import argparse
import multiprocessing
import os
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.harness import Row
from benchmarks.parts import PARTS, measure_part
from sweep_engine.backends import available_cores
from sweep_engine.backends.lanes.machine import host
from sweep_engine.figures import style

_PACKAGES = (
    "sweep-engine jax llvmlite diffrax scipy heyoka libroadrunner pycaputo pyr0compute openturns xpplab "
    "pypesto emcee"
)
_DOCS = Path(__file__).parents[1] / "docs"


def _figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def _line(row: Row) -> str:
    spread = f" ({_figure(min(row.ratios))}–{_figure(max(row.ratios))})" * (len(row.ratios) > 1)
    target = "" if row.target is None else f"{'≤' if row.at_most else '≥'} {_figure(row.target)}"
    first = "" if row.first_call is None else f"{row.first_call:.1f} s"
    ratio, verdict = f"**{_figure(row.ratio)}**{spread}", target + ", **missed**" * (row.met is False)
    return f"| {' | '.join([row.work, row.peer, row.ours, row.theirs, ratio, verdict, first])} |"


def _table(folder: Path) -> str:
    frames = [pd.read_parquet(path) for part in PARTS[:-1] if (path := folder / f"{part}.parquet").exists()]
    records = [
        row for frame in frames for row in frame.astype(object).where(frame.notna(), None).to_dict("records")
    ]
    # The rows against the release need no peer, so some may be absent.
    installed = [name for name in _PACKAGES.split() if any(metadata.distributions(name=name))]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in installed)
    machine = f"{available_cores()} cores of a {host().cpu} CPU ({host().register_lanes} doubles a register)"
    header = ["| Work | Peer | Ours | Peer's | Ratio (range) | Target | Our first call |", "|---" * 7 + "|"]
    footer = (
        f"Measured on {machine}, with {platform.system()} and Python {platform.python_version()}: {versions}."
    )
    return "\n".join([*header, *(_line(Row(**row)) for row in records), "", footer, ""])


def _plot(points: pd.DataFrame, path: Path) -> None:
    figure = style.figure(width=7.5, height=2.5)
    for k, (work, rows) in enumerate(points.groupby("work", sort=False), 1):
        ax = style.dress(figure.add_subplot(1, points["work"].nunique(), k))
        for solver, line in rows.groupby("solver", sort=False):
            ax.loglog(line["error"], line["rate"], "o-", markersize=3, label=solver)
        ax.set_title(work, fontsize=style.FONT_POINTS)
        ax.set(xlabel="largest relative error", ylabel="solves a second" * (k == 1))
    style.legend(figure.axes[0])
    style.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}; by default all.")
    parser.add_argument(
        "--quick", action="store_true", help="Small sizes, to try the code and not to measure."
    )
    parser.add_argument("--publish", action="store_true", help="Put the table and the plot into docs/.")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no benchmark {min(unknown)}")
    folder = options.out / ("quick" * options.quick)
    folder.mkdir(parents=True, exist_ok=True)
    for part in options.parts or PARTS:
        print(f"Measuring {part} ...", flush=True)
        with (
            TemporaryDirectory() as cache,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            os.environ["SWEEP_ENGINE_CACHE"] = cache
            pd.DataFrame(pool.submit(measure_part, part, options.quick).result()).to_parquet(
                folder / f"{part}.parquet"
            )
    table = _table(folder)
    (folder / "table.md").write_text(table, encoding="utf-8")
    print(f"\n{table}\nResults are in {folder}.")
    if (points := folder / "precision.parquet").exists():
        for place in (folder, _DOCS / "images") if options.publish else (folder,):
            _plot(pd.read_parquet(points), place / "work-precision.png")
    if options.publish:
        page = _DOCS / "performance.md"
        text = re.sub(
            r"(?s)(<!-- table -->\n).*(<!-- end -->)", lambda m: m[1] + table + m[2], page.read_text("utf-8")
        )
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
