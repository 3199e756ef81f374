"""`zonewatch demo`"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from trainer.demo.services import unwind_on_signals
from zonewatch.errors import InputError


def run(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Leave the control room up, in mid-outage, until Ctrl-C.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="Keep the readings, bundle and logs in this new folder.")
    ] = None,
) -> None:
    """Simulate, train, run an agent and a coordinator, and find an outage on the sample feeder."""
    if out is not None:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"--out {out} is in use. Choose a new or empty folder.")
        out.mkdir(parents=True, exist_ok=True)
    unwind_on_signals()

    from trainer.demo.tour import run_demo

    with tempfile.TemporaryDirectory(prefix="zonewatch-demo-") as scratch:
        run_demo((out or Path(scratch)).resolve(), keep_running)
