"""What is stored, as the library's own objects, with the recently used kept in memory."""

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import cast

import polars as pl
from cachetools import LRUCache, TTLCache

from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.dataset import Dataset, Subject
from tailcap.core.errors import InputError, Notice
from tailcap.core.run import AnyRun, Run
from tailcap.core.sources import not_found
from tailcap.portfolio.table import Portfolio
from tailcap.runs.subjects import subject_from
from tailcap.store import assumptions, runs, uploads
from tailcap.store.bundles import StoredTable, stored_tables
from tailcap.store.database import Database
from tailcap.store.rows import Record

_RUNS_KEPT = 8
_IDLE_SECONDS = 900  # what was derived from a large run can be large too
_TRUSTED_SECONDS = 1


class Archive:
    """Nothing stored ever changes, so a cache can only be wrong about what has been deleted."""

    def __init__(self, database: Database, cache_bytes: int) -> None:
        self.database = database
        self._guard = threading.Lock()
        # The constant bounds the number of small tables too.
        self._tables: LRUCache[tuple[str, str], pl.DataFrame] = LRUCache(
            cache_bytes, lambda table: int(table.estimated_size()) + 2**20
        )
        self._runs: TTLCache[str, AnyRun] = TTLCache(_RUNS_KEPT if cache_bytes else 1, _IDLE_SECONDS)
        self._seen_lately: TTLCache[str, bool] = TTLCache(_RUNS_KEPT, _TRUSTED_SECONDS)

    def table(self, stored: StoredTable) -> pl.DataFrame:
        with self._guard:
            table = self._tables.get((stored.bundle_id, stored.name))
        if table is None:
            table = stored.read()
            self.keep(stored.bundle_id, stored.name, table)
        return table.clone()  # shares the columns; Polars lets only one thread at a time work on one frame object

    def keep(self, bundle_id: str, name: str, table: pl.DataFrame) -> None:
        with self._guard:
            if self._tables.getsizeof(table) <= self._tables.maxsize:
                self._tables[bundle_id, name] = table

    def upload(self, kind: uploads.Kind, id: str) -> Subject:
        with self.database.read() as connection:
            record = uploads.get(connection, kind, id)
        return self._subject(record["bundle_id"], record)

    def subject_of(self, run: Record) -> Subject | None:
        return None if run["subject_bundle_id"] is None else self._subject(run["subject_bundle_id"], run)

    def run(self, id: str) -> AnyRun:
        with self._guard:
            run, trusted = self._runs.get(id), id in self._seen_lately
        if run is not None and trusted:
            return run
        if run is None:
            run = self._load_run(id)
        else:
            with self.database.read() as connection:
                runs.status(connection, id)
        with self._guard:
            self._runs[id], self._seen_lately[id] = run, True
        return run

    def forget_run(self, id: str) -> None:
        with self._guard:
            self._runs.pop(id, None)

    def _subject(self, bundle_id: str, record: Record) -> Subject:
        stored = stored_tables(self.database, bundle_id).get("rows") or not_found("table", record["id"])
        return subject_from(self.table(stored), record["header"])

    def _load_run(self, id: str) -> AnyRun:
        with self.database.read() as connection:
            record = runs.get(connection, id)
        if record["status"] != "succeeded":
            raise InputError.of(
                "run_not_ready", f"This run's status is {record['status']}, so it has no result.", value=id
            )
        if record["model"] not in CALCULATIONS:
            raise InputError.of(
                "wrong_run", f"This is a kept answer of {record['model']}, not a calculation.", value=id
            )
        return Run(
            id=id,
            calculation=CALCULATIONS[record["model"]],
            parameters_json=record["parameters"],
            assumptions=tuple(map(Assumption.model_validate, record["assumptions"])),
            warnings=tuple(map(Notice.model_validate, record["warnings"])),
            result_json=record["result"],
            tables=_LazyTables(self, stored_tables(self.database, record["result_bundle_id"])),
            load_subject=lambda: self.subject_of(record),
        )


@dataclass(frozen=True, eq=False)
class _LazyTables(Mapping[str, pl.DataFrame]):
    archive: Archive
    stored: dict[str, StoredTable]

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.archive.table(self.stored[name])

    def __contains__(self, name: object) -> bool:
        return name in self.stored

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)


@dataclass(frozen=True)
class StoredSources:
    """The sources of one request. It notes what was used, which may then not be deleted."""

    archive: Archive
    used_uploads: set[str] = field(default_factory=set)
    used_runs: set[str] = field(default_factory=set)

    def portfolio(self, id: str) -> Portfolio:
        self.used_uploads.add(id)
        return cast(Portfolio, self.archive.upload("portfolio", id))

    def dataset(self, id: str) -> Dataset:
        self.used_uploads.add(id)
        return cast(Dataset, self.archive.upload("dataset", id))

    def run(self, id: str) -> AnyRun:
        self.used_runs.add(id)
        return self.archive.run(id)

    def assumption(self, kind: str, name: str) -> Assumption:
        with self.archive.database.read() as connection:
            saved = assumptions.named(connection, kind, name)
        return Assumption(**{name: saved[name] for name in Assumption.model_fields})
