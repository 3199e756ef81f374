"""Progress bars and warnings on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from trainer.training.progress import Progress


class TerminalProgress(Progress):
    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False)

    @contextmanager
    def stage(self, description: str, total: int) -> Iterator[Callable[[], None]]:
        columns = (
            bars.TextColumn("{task.description:<28}", markup=False),
            bars.BarColumn(bar_width=30),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with bars.Progress(*columns, console=self._console, refresh_per_second=4) as display:
            task = display.add_task(description, total=total)
            yield lambda: display.advance(task)

    def warn(self, text: str) -> None:
        super().warn(text)
        self._console.print(f"Warning: {text}", style="yellow", soft_wrap=True)
