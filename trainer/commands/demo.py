"""`zonewatch demo`"""

import signal
import tempfile
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer

from zonewatch.errors import InputError

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave)

    from trainer.demo.tour import run_demo

    with tempfile.TemporaryDirectory(prefix="zonewatch-demo-") as scratch:
        run_demo((out or Path(scratch)).resolve(), keep_running)


def _leave(number: int, frame: FrameType | None) -> None:
    """Unwind, so that the services are stopped. A second signal must not cut that short."""
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise SystemExit(128 + number)
