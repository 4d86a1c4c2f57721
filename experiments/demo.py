"""`make demo`: the distemper PRCC study, and a sweep of the order of the fractional model."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import sweep_engine as se

HERE = Path(__file__).parent


def demo(out: Path) -> None:
    print("Canine distemper: which parameters drive R0?")
    run = se.run(HERE / "distemper/prcc.toml", out / "distemper-prcc", progress=True)
    table = run.analysis.tables["prcc"].sort_values("prcc", key=abs, ascending=False)
    print(table[["parameter", "prcc", "p_value"]].to_string(index=False, float_format="%.3g"))

    print("\nFractional eco-epidemic model: from which order on does it oscillate?")
    run = se.run(HERE / "fractional/order.toml", out / "fractional-order", progress=True)
    table = run.samples[["alpha", "swing", "alpha_star"]]
    print(table.iloc[:: len(table) // 10].to_string(index=False, float_format="%.4f"))

    print(f"\nThe results are in {out}. Open these in a browser:")
    print(*(f"  {out / name / 'report.html'}" for name in ("distemper-prcc", "fractional-order")), sep="\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.demo", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/demo"), help="by default results/demo")
    try:
        demo(parser.parse_args(arguments).out)
    except (se.SweepError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
