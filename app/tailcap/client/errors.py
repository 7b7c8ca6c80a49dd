"""The errors that the client raises."""

import httpx
from pydantic import ValidationError

from tailcap.client.types import Problem, ProblemDocument, RunSummary
from tailcap.exceptions import TailcapError

_MAX_PROBLEMS = 20


class UnreachableError(TailcapError):
    """The service did not respond, after every retry."""


class ProblemError(TailcapError):
    """The service rejected a request. `problem` is its problem document."""

    def __init__(self, problem: ProblemDocument) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status = problem.status

    def __str__(self) -> str:
        return _format_document(self.problem)

    @classmethod
    def from_response(cls, response: httpx.Response) -> "ProblemError":
        """Return the error for a response that is not a success."""
        try:
            return cls(ProblemDocument.model_validate_json(response.content))
        except ValidationError:  # a proxy's own page
            title, status, text = response.reason_phrase, response.status_code, response.text[:300]
            errors = [Problem(code="not_tailcap", message=text)]
            return cls(ProblemDocument(title=title, status=status, detail=text, errors=errors, error_count=1))


class RunFailedError(TailcapError):
    """A run has no result: it failed, was cancelled, or has not ended. `run` is the run."""

    def __init__(self, run: RunSummary) -> None:
        super().__init__(run)
        self.run = run

    def __str__(self) -> str:
        state = f"The status of {self.run.id} is {self.run.status}."
        return state if self.run.error is None else f"{state} {_format_document(self.run.error)}"


def _format_document(document: ProblemDocument) -> str:
    lines = [f"{document.status} {document.title}", *map(_format_problem, document.errors[:_MAX_PROBLEMS])]
    more = document.error_count - len(lines) + 1
    return "\n".join([*lines, f"  and {more:,} more"] if more > 0 else lines)


def _format_problem(problem: Problem) -> str:
    fields = problem.model_dump(include={"row", "id", "column", "parameter", "value"}, exclude_none=True)
    location = ", ".join(f"{name} {at}" for name, at in fields.items())
    return " ".join(filter(None, [" ", location and f"{location}:", problem.message, problem.remedy]))
