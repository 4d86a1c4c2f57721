"""`sweep devices`."""

from typing import Annotated

import typer

from sweep_engine.cli import shared
from sweep_engine.cli.common import app
from sweep_engine.cli.printing import answer, print_frame, print_json, print_table, say
from sweep_engine.cli.waiting import stage


@app.command()
def devices(
    check: Annotated[bool, typer.Option("--check", help="Test accuracy and speed on each kind.")] = False,
    json: shared.JsonOption = False,
) -> None:
    """List the CPU and the GPUs that a run can use."""
    from sweep_engine.runs import devices as api
    from sweep_engine.store.record import versions

    stage("checking each device" if check else "looking for devices")
    table = api.devices(check=check)
    listed = table[["device", "name", "count", "backend"]].drop_duplicates()
    checks = table.drop(columns=["name", "count"]) if check else table.iloc[:0]
    if json:
        found = {"devices": listed.to_dict("records"), "checks": checks.to_dict("records")}
        print_json({**found, "versions": versions()})
    else:
        print_frame(listed)
        if check:
            rows = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in checks.to_numpy()]
            print_table([name.replace("_", " ") for name in checks.columns], rows)
            answer(", ".join(f"{name} {version}" for name, version in versions().items()))
    if "gpu" not in set(listed["device"]):
        say("No GPU is found. One needs its driver and the 'cuda' extra: pip install \".[cuda]\"")
    if check and not checks["passed"].all():
        say("A check failed: do not trust results from that device. Please report this output.", style="red")
        raise typer.Exit(1)
