"""The mapping: how a user's file becomes the exposure table, or a dataset."""

import json
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from tailcap.core.assumptions import AssumptionKind
from tailcap.core.schema import Amount, Cell, Name, RunReference, Schema, SignedAmount
from tailcap.credit.ratings import RatingScale
from tailcap.tables.cells.notation import is_storable
from tailcap.tables.cells.undeclared import CellType
from tailcap.tables.filters import Header, RowFilter

Headers = Annotated[tuple[Header, ...], Field(min_length=1, max_length=1000)]
Factor = Annotated[float, Field(ge=1e-12, le=1e12)]
RowNumber = Annotated[int, Field(ge=0, le=10**10)]
DateFormat = Annotated[str, Field(min_length=3, max_length=60)]
RateUnit = Literal["fraction", "percent", "basis_points"]
AmountUnit = Literal["units", "cents", "thousands", "lakhs", "millions", "crores", "billions"]
SourceUnit = Literal[RateUnit, AmountUnit, "years", "months", "days"]


class TableJoin(Schema):
    """Columns taken from a second table: a stored dataset, inline records, or another sheet of the workbook."""

    dataset_id: Name | None = None
    """The id of a stored dataset."""
    records: list[dict[str, JsonValue]] | None = None
    """The table itself."""
    sheet: Name | None = None
    """Another sheet of the same workbook."""
    on: Header | Annotated[dict[Header, Header], Field(min_length=1, max_length=10)]
    """The key: a header that both tables have, or `{column in the file: header in the second table}`."""
    columns: dict[Name, Header] = Field(min_length=1, max_length=100)
    """The columns to take, as `{new column: header in the second table}`."""
    repeated: Literal["refuse", "sum"] = "refuse"
    """The rule for a key on several rows. `sum` adds amounts up, as for collateral; other columns must agree."""
    unmatched: Literal["keep", "refuse"] = "keep"
    """The rule for a row whose key the second table lacks. `keep` leaves the new columns empty, with a warning."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if sum(source is not None for source in (self.dataset_id, self.records, self.sheet)) != 1:
            raise ValueError("Give one of dataset_id, records and sheet")
        return self


class FileMapping(Schema):
    """How to read a file. Every field is optional, and what is omitted is detected from the content."""

    columns: dict[Name, Header | Headers | dict[Name, Header]] = Field(default_factory=dict, max_length=1000)
    """`{column: header}`. Several headers make a composite id, a sum of amounts, or the `sector_weights`."""
    constants: dict[Name, Cell] = Field(default_factory=dict, max_length=1000)
    """`{column: value}` for every row. If `columns` names the column too, the value fills its empty cells."""
    values: dict[Header, dict[str, Cell]] = Field(default_factory=dict, max_length=1000)
    """`{column: {value in the file: replacement}}`. The key `*` matches any other value, and `""` an empty cell."""
    units: dict[Header, SourceUnit | Factor] = Field(default_factory=dict, max_length=1000)
    """`{column: unit}`, or a factor to multiply by. The key `amounts` applies to every amount."""
    types: dict[Header, CellType] = Field(default_factory=dict, max_length=1000)
    """The type of a column that no model knows, where its cells would suggest another."""
    ignore: tuple[Header, ...] = Field((), max_length=1000)
    """Headers that are neither matched nor kept."""
    keep: tuple[RowFilter, ...] = Field((), max_length=100)
    """The row filters. A row that fails one of them is excluded."""
    joins: tuple[TableJoin, ...] = Field((), max_length=10)
    """Second tables, for ratings, groups or collateral."""
    rating_scale: RunReference | RatingScale | Name | None = Field(None, union_mode="left_to_right")
    """The PD of each grade. A lender's own grades need it."""
    fx_rates: dict[Annotated[str, Field(pattern=r"^[A-Z]{3}$")], Factor] = Field(default_factory=dict)
    """The portfolio's currency for one unit of each other. With it, a row's amounts are in its own `currency`."""
    currencies: dict[Header, Header] = Field(default_factory=dict, max_length=1000)
    """`{amount: currency}`: an ISO code, or the column that names it by row. The key `amounts` means all others."""
    control_total: SignedAmount | None = None
    """The sum that `ead` must have, in the portfolio's currency."""
    control_basis: Literal["accepted", "read"] = "accepted"
    """Whether `control_total` covers only the accepted rows, or all rows read."""
    control_tolerance: Amount = 0.005
    """The difference from `control_total` that rounding may explain."""
    zero: Literal["keep", "exclude", "refuse"] = "keep"
    """The rule for a row with no exposure and nothing undrawn."""
    negative: Literal["exclude", "refuse"] | None = None
    """The rule for a negative exposure. By default it is excluded, but is an error in a JSON document."""
    matured: Literal["keep", "exclude", "refuse"] = "keep"
    """The rule for a row whose `maturity_date` is before `as_of`, or whose `maturity` is negative."""
    sheet: Name | Annotated[int, Field(ge=1, le=100_000)] | None = None
    """A workbook's sheet, by name or counted from 1."""
    header_row: RowNumber | None = None
    """The line of the headers, counted from 1. With 0 there are none, and the columns are `column_1` and so on."""
    first_row: RowNumber | None = None
    """The first line of data."""
    last_row: RowNumber | None = None
    """The last line of data."""
    headers: Headers | None = None
    """Names for the columns, from the left, in place of the file's."""
    skip_totals: bool = True
    """Whether totals, section headings and notes among and below the rows are recognised and skipped."""
    encoding: Name | None = None
    """The encoding of a text file, such as `utf-8` or `cp1250`."""
    separator: Annotated[str, Field(pattern=r"^[\t !#-/:-@\[-`{-~]$")] | None = None
    """The separator of a text file. A space means any run of spaces."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then marks thousands."""
    date_format: DateFormat | dict[Header, DateFormat] | None = None
    """`DMY`, `MDY`, `YMD`, or a pattern such as `%d/%m/%Y`; for all columns or by column."""
    missing: Annotated[tuple[Annotated[str, Field(max_length=200)], ...], Field(max_length=100)] | None = None
    """Marks for a missing value, in addition to the usual ones."""

    @model_validator(mode="after")
    def _check_storable(self) -> Self:
        text = json.dumps(self.model_dump(), ensure_ascii=False)
        if not is_storable(text.replace("\\\\", "").replace("\\u0000", "\0")):  # JSON escapes a NUL
            raise ValueError("Some text in the mapping holds a NUL or half a character")
        return self


class UploadOptions(Schema):
    """The options of an upload. Each overrides the same field in a JSON document."""

    name: Name | None = None
    """The name to store it under. A new upload under the same name is a new version."""
    as_of: date | None = None
    """The reporting date."""
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    """The currency of every amount. EUR by default."""
    eur_rate: float | None = Field(None, ge=1e-12, le=1e12)
    """Euros for one unit of `currency`."""
    mapping: FileMapping | Name | None = None
    """How to read the file, or the name of a saved mapping."""
    tables: dict[Name, Name] | None = Field(None, max_length=20)
    """The portfolio's linked tables, such as `{"protections": dataset id}`. Its runs then need not name them."""


MAPPING: AssumptionKind[FileMapping] = AssumptionKind(
    name="mapping", description="How a file becomes the exposure table, or a dataset.", schema=FileMapping
)
