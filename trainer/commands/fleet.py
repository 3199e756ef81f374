"""`zonewatch fleet`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from zonewatch.errors import InputError


def run(
    project: Annotated[Path, typer.Argument(help="The project file that `zonewatch init` wrote.")] = Path(),
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Train on this Dask cluster: tcp://HOST:8786.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help="Trainings at once on this machine; otherwise one for each core."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Just this substation; repeatable.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Train what is unchanged too.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be trained.")] = False,
) -> None:
    """Train every substation in a project that is new or has changed."""
    if scheduler is not None and jobs:
        raise InputError("--jobs is for this machine. On a cluster, each worker thread runs one training.")

    from trainer.fleet.campaign import Campaign
    from trainer.fleet.executors import run_locally, run_on_cluster, usable_cores
    from trainer.fleet.project import read_project

    campaign = Campaign(read_project(project), partial(print, flush=True))
    tasks = campaign.plan(only or (), force)
    try:
        if tasks and not dry_run and scheduler:
            campaign.train(tasks, partial(run_on_cluster, scheduler=scheduler))
        elif tasks and not dry_run:
            campaign.train(tasks, partial(run_locally, jobs=jobs or usable_cores()))
    except KeyboardInterrupt:
        print(f"\nInterrupted, with {campaign.summary()} Run the command again to go on.")
        raise typer.Exit(130) from None
    if not dry_run:
        print(campaign.summary())
    raise typer.Exit(campaign.exit_status)
