"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tailcap.client.types import RunSummary

ProgressCallback = Callable[[RunSummary], None]


@contextmanager
def open_progress(progress: bool | ProgressCallback | None) -> Iterator[ProgressCallback]:
    """Yield the function that reports a run's progress. By default a bar shows only in a terminal or a notebook."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1)
            yield lambda run: bar.update(task, description=f"{run.model}: {run.status}", completed=run.progress)
    else:
        yield lambda run: None
