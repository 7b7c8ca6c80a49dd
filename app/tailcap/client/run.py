"""A run, with its model's own type of result."""

from typing import Generic, TypeVar

from pydantic import Field

from tailcap.client.errors import RunFailedError
from tailcap.client.types import Assumption, Notice, RunSummary

R = TypeVar("R")


class Run(RunSummary, Generic[R]):
    """A run of a calculation, as the service last reported it."""

    parameters: dict[str, object]
    warnings: list[Notice]
    assumptions: list[Assumption] = Field(repr=False)
    tables: dict[str, int]
    templates: list[str]
    rows: list[dict[str, object]] | None = Field(None, repr=False)
    """The rows, if there are at most 1,000. The client's `rows` returns any number, as a frame."""
    result_or_none: R | None = Field(alias="result")

    @property
    def finished(self) -> bool:
        """Whether the run has succeeded, failed or been cancelled."""
        return self.status not in ("queued", "running")

    @property
    def result(self) -> R:
        """The result. Reading it raises RunFailedError unless the run has succeeded."""
        if self.result_or_none is None:
            raise RunFailedError(self)
        return self.result_or_none
