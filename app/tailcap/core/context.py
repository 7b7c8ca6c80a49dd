"""What a calculation may use while it prepares: assumptions, stored runs and tables, limits and diagnostics."""

from collections.abc import Collection, Iterable
from copy import copy
from typing import Any, Self, TypeVar, cast

import polars as pl
from pydantic import ValidationError

from tailcap.core.assumptions import Assumption, AssumptionKind, adapter
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, NotFoundError
from tailcap.core.limits import Limits
from tailcap.core.run import AnyRun
from tailcap.core.schema import RunReference
from tailcap.core.sources import MemorySources, Sources

T = TypeVar("T")

_DEFAULT_LIMITS = Limits()


class Context:
    """Resolves what a request refers to, and records the assumptions, parameters and columns that it used.

    `pinned` assumptions take precedence over presets and saved names, so that a run repeats with the values that it
    had. They count as used.
    """

    def __init__(
        self, sources: Sources | None = None, *, limits: Limits = _DEFAULT_LIMITS, pinned: Iterable[Assumption] = ()
    ) -> None:
        self._sources = sources or MemorySources()
        self._limits = limits
        self._diagnostics = Diagnostics()
        self._pinned = {(each.kind, each.name): each for each in pinned}
        self._used = dict(self._pinned)
        self._columns_read: dict[str, set[str]] = {}
        self._columns_given: dict[str, list[str]] = {}
        self._parameters_used: set[str] = set()

    @property
    def sources(self) -> Sources:
        """The stored portfolios, datasets, runs and assumptions."""
        return self._sources

    @property
    def limits(self) -> Limits:
        """The sizes past which input is rejected."""
        return self._limits

    @property
    def diagnostics(self) -> Diagnostics:
        """The request's warnings and errors."""
        return self._diagnostics

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """The presets and saved assumptions that were used."""
        return tuple(self._used.values())

    @property
    def columns_read(self) -> dict[str, frozenset[str]]:
        """The columns that were read so far, by table."""
        return {table: frozenset(names) for table, names in self._columns_read.items()}

    @property
    def columns_unread(self) -> dict[str, list[str]]:
        """The columns that `track_columns` was given and that were not read so far, by table."""
        return {
            table: [name for name in names if name not in self._columns_read[table]]
            for table, names in self._columns_given.items()
        }

    def track_columns(self, table: str, given: Iterable[str] = ()) -> set[str]:
        """Return the set in which a view of this table records the columns that it reads.

        Those of `given` that are never read are reported when the run ends.
        """
        self._columns_given[table] = list(dict.fromkeys([*self._columns_given.get(table, ()), *given]))
        return self._columns_read.setdefault(table, set())

    @property
    def parameters_used(self) -> frozenset[str]:
        """The names that `mark_used` was given so far."""
        return frozenset(self._parameters_used)

    def mark_used(self, *parameters: str) -> None:
        """Record that these parameters, which are declared WHEN_NEEDED, have taken effect."""
        self._parameters_used.update(parameters)

    def resolve(self, kind: AssumptionKind[T], given: T | str | RunReference | None) -> T:
        """Return an assumption as `look_up` does, warn if it is implausible, and mark its parameter as used."""
        value = self.look_up(kind, given)
        self.mark_used(kind.name)
        if kind.check is not None and not (given is None or (isinstance(given, str) and given in kind.presets)):
            kind.check(value, self.diagnostics)
        return value

    def look_up(self, kind: AssumptionKind[T], given: T | str | RunReference | None) -> T:
        """Return the value itself, that of a preset, saved name or earlier run, or else the kind's default."""
        if isinstance(given, RunReference):
            return _validate(kind, self._estimated_value(kind, given.run_id))
        if given is not None and not isinstance(given, str):
            return given
        name = given or kind.default
        if name is None:
            raise InputError.of("missing_parameter", "This parameter has no default.", parameter=kind.name)
        return _validate(kind, self.pin(kind, name).value)

    def pin(self, kind: AssumptionKind[Any], name: str, *, parameter: str | None = None) -> Assumption:
        """Return a preset or a saved assumption with its version and its JSON, and record it as used."""
        found = self._pinned.get((kind.name, name)) or self._find_named(kind, name, parameter or kind.name)
        self._used[kind.name, name] = found
        return found

    def load_run(self, id: str, models: Collection[str] | None = None, *, parameter: str = "run_id") -> AnyRun:
        """Return a run that succeeded. Raise InputError unless it is of one of `models`."""
        run = self.sources.run(id)
        self.mark_used(parameter)
        if models is not None and run.model not in models:
            message = f"This is a {run.model} run, and one of {', '.join(models)} is needed."
            raise InputError.of("wrong_run", message, parameter=parameter, value=id)
        return run

    def with_diagnostics(self, diagnostics: Diagnostics) -> Self:
        """Return this context with other diagnostics. What it uses still counts as used here."""
        other = copy(self)
        other._diagnostics = diagnostics
        return other

    def with_sources(self, sources: Sources) -> Self:
        """Return this context with other sources."""
        other = copy(self)
        other._sources = sources
        return other

    def nested(self, ids: pl.Series | None = None, *, repeating: AnyRun | None = None) -> "Context":
        """Return a context with a log of its own, for a calculation inside this one.

        What it uses counts as used here, unless it is `repeating` a run, whose own assumptions it then takes.
        """
        base = self if repeating is None else Context(self.sources, limits=self.limits, pinned=repeating.assumptions)
        return base.with_diagnostics(Diagnostics(ids))

    def _find_named(self, kind: AssumptionKind[T], name: str, parameter: str) -> Assumption:
        if name in kind.presets:
            return kind.preset(name)
        try:
            return self.sources.assumption(kind.name, name).model_copy(update={"name": name})
        except NotFoundError:
            presets = f" The presets are: {', '.join(kind.presets)}." if kind.presets else ""
            raise InputError.of(
                "unknown_assumption",
                f"No {kind.name} has this name.",
                parameter=parameter,
                value=name,
                remedy=f"Give the value itself, or save it with POST /v1/assumptions.{presets}",
            ) from None

    def _estimated_value(self, kind: AssumptionKind[T], run_id: str) -> Any:
        run = self.sources.run(run_id)
        if run.result_json.get(kind.name) is None:
            message = f"The result of this {run.model} run has no {kind.name}."
            raise InputError.of("wrong_run", message, parameter=kind.name, value=run_id)
        return run.result_json[kind.name]


def _validate(kind: AssumptionKind[T], value: Any) -> T:
    try:
        return cast(T, adapter(kind.schema).validate_python(value))
    except ValidationError as error:
        raise InputError.from_validation(error, value, under=kind.name) from None
