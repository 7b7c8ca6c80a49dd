"""A limit, and what responses say of it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tailcap.core.schema import Amount, Fraction, Name, Schema
from tailcap.core.units import Money
from tailcap.instruments import check_one_of
from tailcap.portfolio.columns import SIZE_COLUMNS
from tailcap.portfolio.selection import RowFilters

MAX_LIMITS = 50
LimitMeasure = Literal["ead", "rwa", "economic_capital"]


class CreditLimit(Schema):
    """The most that a portfolio and its bookings may hold: in all, or of each value of a column."""

    name: Name
    by: Name | None = None
    """The column, such as `obligor_id` or `country`, each of whose values has the limit. Null means one sum."""
    where: RowFilters = ()
    """Tests that an exposure must pass to count, such as `sector==Energy`."""
    measure: LimitMeasure = "ead"
    """What is added up. `economic_capital` is expected shortfall less expected loss, as in a quote."""
    max: Amount | None = None
    """The limit, in the portfolio's currency."""
    max_share: Fraction | None = None
    """Instead of `max`: a share of the measure of the whole portfolio and its bookings."""
    warn_at: float | None = Field(None, gt=0, le=1)
    """The share of the limit from which a quote gets a warning."""

    @property
    def columns(self) -> list[str]:
        """The columns that decide whether an exposure counts, and under which key."""
        return [*filter(None, [self.by]), *(test.column for test in self.where)]

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        check_one_of(self, "max", "max_share")
        if sizes := [name for name in self.columns if name in SIZE_COLUMNS]:
            raise ValueError(f"{sizes[0]} is a loan's size, so it cannot stand in by or where")
        return self


class LimitState(Schema):
    """One limit for one key."""

    name: str
    key: str | None
    """The value of the limit's `by`. Null for a limit without one."""
    measure: LimitMeasure
    max: Money
    """The limit as an amount."""
    used: Money
    """What the portfolio and its bookings hold."""


class LimitCheck(LimitState):
    """A limit that applies to a new loan."""

    after: Money
    """`used` and the loan."""
    headroom: Money
    """`max` less `after`. It is negative in a breach."""
    breached: bool
    """Whether `after` is above `max`."""
    near: bool
    """Whether `after` has reached the limit's `warn_at`, and is no breach."""

    def describe(self) -> str:
        """Return the end of a sentence that says how a loan breaches the limit, or comes near it."""
        subject = f"{'breaches' if self.breached else 'comes near'} the limit {self.name}"
        subject += "" if self.key is None else f" for {self.key}"
        return f"{subject}: {self.measure} would be {self.after:,.2f}, against {self.max:,.2f}."


class LimitUse(LimitState):
    """The use of a limit."""

    booked: Money
    """The bookings' part of `used`."""
    headroom: Money
    """`max` less `used`. It is negative in a breach."""
    breached: bool
    """Whether `used` is above `max`."""
    near: bool
    """Whether `used` has reached the limit's `warn_at`, and is no breach."""
