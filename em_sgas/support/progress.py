"""A progress bar on standard error."""

import contextlib
import time
from collections.abc import Callable, Iterator

_REDRAW_SECONDS = 0.1


@contextlib.contextmanager
def progress_bar(title: str, total: int | None, show: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that counts one step, or as many as it is given. It needs no total.

    The steps redraw it. A thread that did so could hold a lock while a sampler forks.
    """
    if not show:
        yield lambda steps=1: None
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    screen, drawn_at = console.Console(stderr=True), 0.0

    def advance(steps: int = 1) -> None:
        nonlocal drawn_at
        bar.advance(task, steps)
        if time.monotonic() - drawn_at > _REDRAW_SECONDS:
            drawn_at = time.monotonic()
            bar.refresh()

    with progress.Progress(
        *columns, console=screen, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(title, total=total)
        yield advance
