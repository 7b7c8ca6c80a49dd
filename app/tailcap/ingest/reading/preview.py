"""The dry run: what an upload would find, with its problems listed instead of raised."""

from pathlib import Path

import polars as pl
from pydantic import Field, JsonValue
from pydantic_core import to_jsonable_python

from tailcap.core.context import Context
from tailcap.core.errors import InputError, Notice, Problem, TooLargeError, truncate_for_message
from tailcap.core.schema import Schema
from tailcap.ingest.files.table import FileFormat
from tailcap.ingest.mapping import FileMapping, UploadOptions
from tailcap.ingest.reading.profile import HeaderProfile, profile
from tailcap.ingest.reading.steps import Reading
from tailcap.ingest.reading.suggestion import own_grades, suggested_mapping
from tailcap.ingest.reconciliation import Reconciliation
from tailcap.tables.cells.notation import as_text

_FIRST_ROWS = 10


class UploadPreview(Schema):
    """What an upload would do. Nothing is stored."""

    valid: bool
    """Whether the upload would be accepted as it is."""
    problems: tuple[Problem, ...] = ()
    """Examples of every cause for which it would not."""
    problem_count: int = 0
    """The number of all."""
    warnings: tuple[Notice, ...] = ()
    """What would be assumed."""
    format: FileFormat | None = None
    """Absent if the file cannot be read at all."""
    row_count: int = 0
    """The rows of data in the file."""
    columns: tuple[HeaderProfile, ...] = ()
    """The file's columns."""
    first_rows: tuple[dict[str, str | None], ...] = ()
    """As the file has them."""
    mapped_rows: tuple[dict[str, JsonValue], ...] = ()
    """The first rows as they would be stored, if the upload is valid."""
    suggested_mapping: dict[str, JsonValue] = Field(default_factory=dict)
    """The mapping that was given, with guesses for what it lacks. Check it, then send it as `mapping`."""
    own_grades: tuple[str, ...] = ()
    """The grades in the suggested `rating` column, if they are no agency's. Each needs a PD in `rating_scale`."""
    reconciliation: Reconciliation | None = None
    """Absent if reading stopped before the rows were counted."""


def preview_portfolio(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    return _preview(Reading(file, options, context), of_portfolio=True)


def preview_dataset(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    return _preview(Reading(file, options, context), of_portfolio=False)


def _preview(reading: Reading, *, of_portfolio: bool) -> UploadPreview:
    made, refusal = pl.DataFrame(), InputError([])
    try:
        made = (reading.portfolio() if of_portfolio else reading.dataset())[0].table
    except TooLargeError:
        raise
    except InputError as error:
        refusal = error
    reconciliation = reading.ledger and reading.ledger.reconciliation(reading.mapping)
    verdict = UploadPreview(
        valid=not refusal.problems,
        problems=refusal.problems,
        problem_count=refusal.count,
        warnings=tuple(reading.context.diagnostics.warnings),
        mapped_rows=to_jsonable_python(made.head(_FIRST_ROWS).to_dicts()),
        reconciliation=reconciliation,
    )
    return verdict.model_copy(update=_of_file(reading, of_portfolio))


def _of_file(reading: Reading, of_portfolio: bool) -> dict[str, object]:
    table, plan = reading.table, reading.plan
    if table is None:
        return {}
    cells = table.cells.filter(table.data)
    fed = (
        {} if plan is None else {name: parts.values() for name, parts in plan.sources.items() if name in plan.declared}
    )
    columns = tuple(
        profile(column, tuple(name for name in fed if column.name in fed[name]), table.notation)
        for column in cells.iter_columns()
    )
    mapping: FileMapping = reading.mapping_as_used()
    if of_portfolio:
        mapping = suggested_mapping(mapping, columns, cells.height, table.format)
    first = pl.DataFrame(as_text(column) for column in cells.head(_FIRST_ROWS).iter_columns())
    return {
        "format": table.format,
        "row_count": cells.height,
        "columns": columns,
        "first_rows": tuple(
            {header: truncate_for_message(cell) for header, cell in row.items()} for row in first.to_dicts()
        ),
        "suggested_mapping": mapping.model_dump(mode="json", exclude_defaults=True),
        "own_grades": own_grades(mapping, columns) if of_portfolio else (),
    }
