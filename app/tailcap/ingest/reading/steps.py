"""One upload from its bytes to its table. A dry run takes the same steps, and shows how far they came."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, parse, truncate_for_message
from tailcap.credit.ratings import RATING_SCALE
from tailcap.ingest.files.content import content_of
from tailcap.ingest.files.table import Expected, FileTable, read_table
from tailcap.ingest.filters import apply_filter, describe_filter
from tailcap.ingest.mapping import MAPPING, FileMapping, UploadOptions
from tailcap.ingest.reading.amounts import AMOUNTS, apply_rules, check_amounts
from tailcap.ingest.reading.assembly import Assembly
from tailcap.ingest.reading.column_settings import assembly_for
from tailcap.ingest.reading.doubts import refuse_doubtful, warn_of_doubtful, warn_of_unidentified, warn_of_unread
from tailcap.ingest.reading.joins import column_or_header, joined
from tailcap.ingest.reading.plan import Plan, known_column, planned
from tailcap.ingest.reading.template import with_translation
from tailcap.ingest.reconciliation import Ledger
from tailcap.ingest.tripartite import is_tripartite
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.names import with_keys_respelt
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.portfolio.validation import validate_portfolio, warn_of_near_misses
from tailcap.tables.cells.notation import normalise_header, without
from tailcap.tables.cells.undeclared import for_dataset


class Reading:
    def __init__(self, file: Path, options: UploadOptions, context: Context) -> None:
        self.file, self.options, self.context = file, options, context
        self.mapping = FileMapping()
        self.table: FileTable | None = None
        self.plan: Plan | None = None
        self.ledger: Ledger | None = None

    @property
    def terms(self) -> Terms:
        return Terms(as_of=self.options.as_of, currency=self.options.currency or "EUR", eur_rate=self.options.eur_rate)

    def portfolio(self) -> tuple[Portfolio, Ledger]:
        with self._every_problem():
            table = self._open("exposures")
            self.mapping = _in_our_spelling(self.mapping)
            self.plan = planned(table.sample, self.mapping, COLUMNS, self.context.diagnostics)
            return self._portfolio(table, self.plan)

    def dataset(self) -> tuple[Dataset, Ledger]:
        with self._every_problem():
            return self._dataset()

    @contextmanager
    def _every_problem(self) -> Iterator[None]:
        """Reading goes on past a fault wherever it can, so the one that stops it comes with all before it."""
        try:
            yield
        except InputError as error:
            problems, count = error.problems, error.count
            if type(error) is InputError and problems[:1] != self.context.diagnostics.errors[:1]:
                problems, count = (
                    self.context.diagnostics.errors + problems,
                    self.context.diagnostics.error_count + count,
                )
            if self.plan is not None:
                problems = tuple(_with_header(problem, self.plan) for problem in problems)
            raise type(error)(problems, count) from None

    def _dataset(self) -> tuple[Dataset, Ledger]:
        table = self._open("records")
        self.plan = planned(table.sample, self.mapping, {}, self.context.diagnostics)
        if self.mapping.control_total is not None or self.mapping.fx_rates:
            message = "A dataset has no exposure, so control_total and fx_rates do not apply."
            self.context.diagnostics.error("invalid_parameter", message, parameter="mapping")
        cells, assembly, ledger = self._filtered(table, self.plan)
        made = assembly.table(self._kept(cells, ledger), self.context.diagnostics)
        if not made.width:
            self.context.diagnostics.error("empty", "The mapping leaves no column.")
        self.context.diagnostics.raise_errors()
        return Dataset(for_dataset(made)), ledger

    def mapping_as_used(self) -> FileMapping:
        """With the headers that were matched by name."""
        matched = {} if self.plan is None else {name: self.plan.only_header(name) for name in self.plan.matched}
        return self.mapping.model_copy(update={"columns": matched | self.mapping.columns})

    def _open(self, rows_key: str) -> FileTable:
        self.context.diagnostics.ids = self.context.diagnostics.lines = None
        self._take_mapping()
        named = [header for given in self.mapping.columns.values() for header in _headers(given)]
        wanted = set(map(normalise_header, named))

        def known(cell: str) -> bool:
            return len(cell) < 200 and (
                normalise_header(cell) in wanted or (rows_key == "exposures" and bool(known_column(cell)))
            )

        content = content_of(self.file, self.context.limits)
        self.table = table = read_table(content, self.mapping, Expected(rows_key, named, known), self.context)
        if table.document is not None:
            scale = table.document.pop("rating_scale", None)
            self._fall_back_on(table.document)
            self._take_mapping()
            if scale is not None and self.mapping.rating_scale is None:
                self.mapping = parse(FileMapping, dict(self.mapping) | {"rating_scale": scale})
        if not table.data.any():
            raise InputError.of("empty", f"There are no {rows_key}.")
        self.context.diagnostics.lines = table.lines
        return table

    def _take_mapping(self) -> None:
        if self.options.mapping is not None:
            self.mapping = self.context.resolve(MAPPING, self.options.mapping)

    def _portfolio(self, table: FileTable, plan: Plan) -> tuple[Portfolio, Ledger]:
        mapping, context = self.mapping, self.context
        scale = None if mapping.rating_scale is None else context.resolve(RATING_SCALE, mapping.rating_scale)
        _check_columns(plan, mapping, context.diagnostics)
        cells, assembly, ledger = self._filtered(table, plan)
        if is_tripartite(plan.headers) and ledger.kept.any():
            cells, assembly = self._translated(cells, assembly, ledger)
        ready = apply_rules(cells, assembly, mapping, ledger)
        rest = assembly.table(
            self._kept(cells, ledger), context.diagnostics, [name for name in plan.sources if name not in ready]
        )
        made = pl.DataFrame(rest[name] if name in rest else ready[name].filter(ledger.kept) for name in plan.sources)
        if made.is_empty():
            context.diagnostics.raise_errors()
        check_amounts(made, mapping, ledger)
        warn_of_unidentified(made, plan, context.diagnostics)
        refuse_doubtful(made, mapping, assembly.notation.factors, context.diagnostics)
        # The units are applied; what remains is to know that they were stated.
        notation = replace(assembly.notation, factors=dict.fromkeys(assembly.notation.factors, 1.0))
        portfolio = validate_portfolio(made, self.terms, scale, context.diagnostics, notation)
        warn_of_doubtful(portfolio, mapping, notation.factors, context.diagnostics)
        return portfolio, ledger

    def _translated(self, cells: pl.DataFrame, assembly: Assembly, ledger: Ledger) -> tuple[pl.DataFrame, Assembly]:
        """A template also states the portfolio's name, date and currency."""
        cells, found = with_translation(cells, assembly, ledger, self.context.diagnostics)
        if self.options.currency and found.currency and self.options.currency != found.currency:
            message = f"The template's amounts are in {found.currency}."
            raise InputError.of("wrong_currency", message, parameter="currency", value=self.options.currency)
        self._fall_back_on(
            {
                "name": truncate_for_message(found.name and " ".join(found.name.split())),
                "as_of": found.as_of,
                "currency": found.currency,
            }
        )
        notation = replace(assembly.notation, as_of=self.terms.as_of, currency=self.terms.currency)
        return cells, replace(assembly, notation=notation)

    def _fall_back_on(self, in_file: Mapping[str, object]) -> None:
        stated = {name: value for name, value in self.options if value is not None}
        self.options = parse(UploadOptions, {**in_file, **stated})

    def _filtered(self, table: FileTable, plan: Plan) -> tuple[pl.DataFrame, Assembly, Ledger]:
        """Every line's cells with the joined ones, and the ledger after the mapping's `keep`."""
        context = self.context
        assembly = assembly_for(table, plan, self.mapping, self.terms, context.diagnostics)
        self.ledger = ledger = Ledger(table, context.diagnostics)
        cells, unmatched = table.cells, []
        for join in self.mapping.joins:
            cells, lacking = joined(join, cells, table, assembly, context)
            unmatched.append(lacking)
        for test in self.mapping.keep:
            column = without(column_or_header(test.column, cells, assembly, "keep", context.diagnostics), ~ledger.kept)
            passed = apply_filter(test, column, assembly.notation_of_header(column.name), context.diagnostics)
            ledger.exclude("filter", f"the test {describe_filter(test)} fails.", ~passed)
        for join, lacking in zip(self.mapping.joins, unmatched, strict=True):
            message = f"The second table has no row with this key, and so no {', '.join(join.columns)}."
            (context.diagnostics.error if join.unmatched == "refuse" else context.diagnostics.warn)(
                "unmatched_key", message, lacking & ledger.kept
            )
        return cells, assembly, ledger

    def _kept(self, cells: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
        if not ledger.kept.any():
            self.context.diagnostics.raise_errors()
            raise InputError.of("empty", "Every row is excluded.", remedy="See why with dry_run=true.")
        self.context.diagnostics.lines = ledger.table.lines[ledger.kept]
        return cells if ledger.kept.all() else cells.filter(ledger.kept)


def _check_columns(plan: Plan, mapping: FileMapping, diagnostics: Diagnostics) -> None:
    if is_tripartite(plan.headers):
        return
    mapped = {header for name in mapping.columns for header in plan.sources.get(name, {}).values()}
    unread, known = [name for name in plan.sources if name not in {*COLUMNS, *mapped}], {*plan.sources, *plan.lost}
    warn_of_near_misses(unread, known, diagnostics)
    warn_of_unread(unread, known, diagnostics)
    if known.isdisjoint(AMOUNTS):
        message = f"No column holds the exposure. The headers are: {', '.join(plan.headers[:20])}."
        remedy = 'Name it in the mapping: "columns": {"ead": header}. dry_run=true suggests a mapping.'
        diagnostics.error("missing_column", message, column="ead", remedy=remedy)


def _in_our_spelling(mapping: FileMapping) -> FileMapping:
    joins = tuple(join.model_copy(update={"columns": with_keys_respelt(join.columns)}) for join in mapping.joins)
    columns, constants = with_keys_respelt(mapping.columns), with_keys_respelt(mapping.constants)
    return mapping.model_copy(update={"columns": columns, "constants": constants, "joins": joins})


def _headers(given: str | tuple[str, ...] | dict[str, str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given.values() if isinstance(given, dict) else given)


def _with_header(problem: Problem, plan: Plan) -> Problem:
    """A problem names our column, and the user knows the file's header."""
    header = plan.only_header(problem.column or "")
    if (
        problem.row is None
        or header not in plan.headers
        or normalise_header(header or "") == normalise_header(problem.column or "")
    ):
        return problem
    return problem.model_copy(update={"message": f"{problem.message} It stands under {header}."})
