"""The `zonewatch` command line. Command NAME is the function ``run`` in ``trainer/commands/NAME.py``."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from zonewatch import __version__

COMMANDS = (
    "demo",
    "init",
    "check",
    "zones",
    "train",
    "fleet",
    "inspect",
    "simulate",
    "replay",
    "evaluate",
    "place",
    "publish",
    "keygen",
    "sign",
    "deploy",
    "rollback",
)


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """The application, with only the named command loaded: some take seconds to import."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    named = [name for name in arguments[:1] if name in COMMANDS]
    for name in named or COMMANDS:
        app.command(name)(import_module(f"trainer.commands.{name}").run)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"zonewatch {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find and locate outages on distribution feeders where few customers have smart meters."""
