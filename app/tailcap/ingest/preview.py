"""The dry run of an upload: its errors, a profile of each column, and a suggested mapping."""

from pathlib import Path

import polars as pl
from pydantic import Field, JsonValue
from pydantic_core import to_jsonable_python

from tailcap.core.context import Context
from tailcap.core.errors import InputError, Notice, Problem, TooLargeError, truncate_for_message
from tailcap.core.schema import Schema
from tailcap.ingest.files.table import FileFormat
from tailcap.ingest.guesses import Guess, MappingGuesser, find_own_grades
from tailcap.ingest.mapping import UploadOptions
from tailcap.ingest.profiles import HeaderProfile, profile_column
from tailcap.ingest.reconciliation import Reconciliation
from tailcap.ingest.upload import UploadReader
from tailcap.tables.cells.notation import as_text

_FIRST_ROWS = 10


class UploadPreview(Schema):
    """What an upload would do. Nothing is stored."""

    valid: bool
    """Whether the upload would be accepted as it is."""
    problems: tuple[Problem, ...] = ()
    """Examples of each error that would reject it."""
    problem_count: int = 0
    """The number of errors, which may be more than are listed."""
    warnings: tuple[Notice, ...] = ()
    """What would be assumed."""
    format: FileFormat | None = None
    """The file's format. Absent if the file cannot be read at all."""
    row_count: int = 0
    """The rows of data in the file."""
    columns: tuple[HeaderProfile, ...] = ()
    """The file's columns."""
    first_rows: tuple[dict[str, str | None], ...] = ()
    """The first rows, as the file has them."""
    mapped_rows: tuple[dict[str, JsonValue], ...] = ()
    """The first rows as they would be stored, if the upload is valid."""
    suggested_mapping: dict[str, JsonValue] = Field(default_factory=dict)
    """The mapping that was given, with guesses for what it lacks. Check it, then send it as `mapping`."""
    guesses: tuple[Guess, ...] = ()
    """Each guess on its own, so that it can be confirmed. None of them is applied."""
    currency: str | None = None
    """The currency in which a portfolio would be stored."""
    own_grades: tuple[str, ...] = ()
    """The grades in the suggested `rating` column, if they are no agency's. Each needs a PD in `rating_scale`."""
    reconciliation: Reconciliation | None = None
    """The rows read, accepted and excluded. Absent if reading stopped before they were counted."""


def preview_portfolio(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    """Return what `read_portfolio` would do, with its errors listed. Only TooLargeError is raised."""
    return _preview(UploadReader(file, options, context), of_portfolio=True)


def preview_dataset(file: Path, options: UploadOptions, context: Context) -> UploadPreview:
    """Return what `read_dataset` would do, with its errors listed. Only TooLargeError is raised."""
    return _preview(UploadReader(file, options, context), of_portfolio=False)


def _preview(reader: UploadReader, *, of_portfolio: bool) -> UploadPreview:
    built, failure = pl.DataFrame(), InputError([])
    try:
        built = (reader.read_portfolio() if of_portfolio else reader.read_dataset())[0].table
    except TooLargeError:
        raise
    except InputError as error:
        failure = error
    reconciliation = reader.tracker and reader.tracker.summarise()  # first, since it may add a warning
    preview = UploadPreview(
        valid=not failure.problems,
        problems=failure.problems,
        problem_count=failure.count,
        warnings=reader.diagnostics.warnings,
        mapped_rows=to_jsonable_python(built.head(_FIRST_ROWS).to_dicts()),
        reconciliation=reconciliation,
    )
    return preview.model_copy(update=_describe_file(reader, of_portfolio))


def _describe_file(reader: UploadReader, of_portfolio: bool) -> dict[str, object]:
    """Return the fields of the preview that describe the file itself, if it could be read."""
    table, plan = reader.table, reader.plan
    if table is None:
        return {}
    cells = table.cells.filter(table.data)
    sources = {} if plan is None else {name: parts for name, parts in plan.sources.items() if name in plan.declared}
    read_as = {header: tuple(name for name in sources if header in sources[name].values()) for header in cells.columns}
    columns = tuple(profile_column(column, read_as[column.name], table.notation) for column in cells.iter_columns())
    mapping = reader.effective_mapping
    guesses: list[Guess] = []
    if of_portfolio:
        mapping, guesses = MappingGuesser(reader, table, columns).suggest()
    first = pl.DataFrame(as_text(column) for column in cells.head(_FIRST_ROWS).iter_columns()).to_dicts()
    return {
        "format": table.format,
        "row_count": cells.height,
        "columns": columns,
        "first_rows": tuple({header: truncate_for_message(cell) for header, cell in row.items()} for row in first),
        "suggested_mapping": mapping.model_dump(mode="json", exclude_defaults=True),
        "guesses": tuple(guesses),
        "currency": reader.terms.currency if of_portfolio else None,
        "own_grades": find_own_grades(mapping, columns) if of_portfolio else (),
    }
