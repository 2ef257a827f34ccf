"""A progress bar on standard error, shown only where someone is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


def is_watched() -> bool:
    """Whether there is a terminal or a notebook to show progress in."""
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


@contextmanager
def progress(label: str, total: int | None, shown: bool = True) -> Iterator[Callable[[int], object]]:
    """Give a function that moves the bar on by a count. Without a total, the bar only pulses."""
    if not (shown and is_watched()):
        yield lambda count: None
        return
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)
