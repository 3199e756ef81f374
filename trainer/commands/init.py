"""`zonewatch init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def run(
    path: Annotated[Path, typer.Argument(help="The file to write, or a folder for zonewatch.toml.")] = Path(),
) -> None:
    """Write a commented project file, in which to list your substations."""
    from trainer.fleet.project import write_template

    written = shlex.quote(str(write_template(path)))
    print(f"Wrote {written}. List your substations in it, then run:")
    print(f"  zonewatch check {written}\n  zonewatch fleet {written}")
