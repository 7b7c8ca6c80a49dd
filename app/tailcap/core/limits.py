"""The sizes past which input is rejected. The service fills them from its settings."""

from pydantic import PositiveFloat, PositiveInt

from tailcap.core.errors import InputError, TooLargeError
from tailcap.core.schema import DocumentedModel

_IDLE_BYTES = 250 * 10**6


class Limits(DocumentedModel, frozen=True):
    """The largest input that is accepted."""

    max_body_bytes: PositiveInt = 2 * 2**30
    """An uploaded file."""
    max_json_bytes: PositiveInt = 256 * 2**20
    """A JSON document, which takes many times its size once parsed."""
    max_unpacked_bytes: PositiveInt = 4 * 2**30
    """A gzip file, a workbook or a Parquet file, once unpacked."""
    max_rows: PositiveInt = 20_000_000
    """Rows of one table."""
    max_columns: PositiveInt = 1_000
    """Columns of one table."""
    max_nesting: PositiveInt = 20
    """Levels of a JSON document."""
    max_groups: PositiveInt = 10_000
    """Groups of one `group_by`."""
    max_scenarios: PositiveInt = 50_000_000
    """Scenarios of one simulation."""
    max_draws: PositiveInt = 10**13
    """Scenarios times obligors of one simulation."""
    max_grid_points: PositiveInt = 2**24
    """Points of a loss distribution's grid."""
    max_run_seconds: PositiveFloat = 86_400
    """The estimated time of one run on one core."""
    max_memory_bytes: PositiveInt = 2**50
    """The memory of a process that computes."""

    def check(self, limit: str, size: float, *, parameter: str | None = None, remedy: str = "Send less") -> None:
        """Raise InputError if `size` is past the limit of that name."""
        most = getattr(self, limit)
        if size > most:
            error = TooLargeError if limit.endswith("_bytes") else InputError
            raise error.of(
                "limit_exceeded",
                f"The limit {limit} is {most:,.0f}, and this needs at least {size:,.0f}.",
                parameter=parameter,
                remedy=f"{remedy}, or raise TAILCAP_{limit.upper()}.",
            )

    @property
    def spare_memory(self) -> int:
        """The bytes that work may take, beside those of the loaded program."""
        return self.max_memory_bytes - _IDLE_BYTES

    def check_memory(self, estimate: float, *, parameter: str | None = None, remedy: str) -> None:
        """Raise InputError if work that takes at least `estimate` bytes cannot fit into `max_memory_bytes`."""
        self.check("max_memory_bytes", _IDLE_BYTES + estimate, parameter=parameter, remedy=remedy)

    def memory_error(self) -> InputError:
        """Return the error for work that was stopped on reaching `max_memory_bytes`."""
        message = f"The limit max_memory_bytes is {self.max_memory_bytes:,}, and this was stopped on reaching it."
        return TooLargeError.of("limit_exceeded", message, remedy="Ask for less, or raise TAILCAP_MAX_MEMORY_BYTES.")
