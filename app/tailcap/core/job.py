"""What a calculation may use while it computes: progress, warnings, and somewhere to run blocks of work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Protocol, TypeVar

from tailcap.core.diagnostics import Diagnostics

Shared = TypeVar("Shared")
Block = TypeVar("Block")
Part = TypeVar("Part")


class Pool(Protocol):
    """Where blocks run: this machine's threads, or a cluster."""

    @property
    def width(self) -> int:
        """How many blocks run at once."""
        ...

    @property
    def batch(self) -> int:
        """How many blocks make one task, so that handing a task over costs little beside its work."""
        ...

    def open(self, shared: object) -> AbstractContextManager[tuple[Executor, Any]]:
        """Start the pool. Give an executor, and the argument that stands for `shared` in what is submitted to it."""
        ...


@dataclass(frozen=True)
class Threads:
    """The local pool. It gains from work that releases the interpreter's lock, as the kernels do."""

    width: int = 1
    batch: int = 1

    @contextmanager
    def open(self, shared: object) -> Iterator[tuple[Executor, Any]]:
        """Start the threads, which read `shared` itself."""
        with ThreadPoolExecutor(self.width) as executor:
            yield executor, shared


@dataclass(frozen=True)
class Job:
    """One execution of a calculation."""

    progress: Callable[[float], None] = lambda share: None
    """Takes the share done, from 0 to 1, and raises CancelledError if the run should stop. Call it every second."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    pool: Pool = field(default_factory=Threads)

    def part(self, start: float, end: float) -> "Job":
        """Return the job of a step that takes this one's progress from `start` to `end`."""
        return replace(self, progress=lambda share: self.progress(start + share * (end - start)))

    def map(self, work: Callable[[Shared, Block], Part], shared: Shared, blocks: Iterable[Block]) -> Iterator[Part]:
        """Yield `work(shared, block)` for each block, in order, with only a few under way at a time.

        `work` is a module-level function with no side effects, and its arguments and result can be pickled: a cluster
        gets `shared` once for each worker, and may compute a block twice.
        """
        waiting = iter(blocks)
        batches = iter(lambda: list(islice(waiting, self.pool.batch)), [])
        with self.pool.open(shared) as (executor, handle):
            tasks = (executor.submit(_each, work, handle, batch) for batch in batches)
            started: deque[Future[list[Part]]] = deque()
            try:
                started.extend(islice(tasks, 2 * self.pool.width))
                while started:
                    parts = started.popleft().result()
                    started.extend(islice(tasks, 1))
                    yield from parts
            finally:
                for future in started:
                    future.cancel()


def _each(work: Callable[[Shared, Block], Part], shared: Shared, blocks: list[Block]) -> list[Part]:
    return [work(shared, block) for block in blocks]
