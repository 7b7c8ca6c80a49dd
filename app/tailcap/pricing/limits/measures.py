"""What limits add up: the EAD, the RWA or the economic capital of a portfolio's rows, a booking and a new loan."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from datetime import date

import numpy as np

from tailcap.core import execution
from tailcap.core.bookings import Booking, Bookings
from tailcap.core.context import Context
from tailcap.core.errors import InputError, parse
from tailcap.core.job import Job
from tailcap.core.run import AnyRun
from tailcap.core.schema import RunReference
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.inputs import exposure_at_default
from tailcap.portfolio.linked import select_kept_tables
from tailcap.portfolio.marginal import NewLoan
from tailcap.portfolio.model import load_model_run
from tailcap.portfolio.selection import Selection
from tailcap.portfolio.single import validate_record
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.applications import PricingContext, ValidatedLoan, schedule_loans
from tailcap.pricing.capital.allocation import choose_calculation, read_contributions
from tailcap.pricing.capital.charges import CapitalCharge, ScheduledLoan, regulatory_rwa
from tailcap.pricing.capital.claims import Parties
from tailcap.pricing.live_portfolio import LivePortfolio
from tailcap.pricing.schemas.limits import CreditLimit, LimitMeasure
from tailcap.pricing.schemas.policy import RunCapital, RwaRules
from tailcap.pricing.schemas.requests import LoanApplication
from tailcap.regulatory.basel import BASEL, STANDARDISED, BaselOptions

_RULE_FIELDS = set(RwaRules.model_fields)
_STEP = 0.02
"""The share by which a name grows in the finite difference that gives its contribution."""
_SMALL_NAME = 0.02
"""Up to this share of ES less VaR, a name's loss is so small that its contribution rises by what a loan adds."""


class Measure(ABC):
    """One measure of limits."""

    name: LimitMeasure
    method: str
    """Says how a loan's amount is calculated. A booking keeps its amounts under their methods."""
    source: Hashable = None
    """Says where the amounts of the portfolio's rows come from."""

    def __init__(self, pricing: PricingContext, live: LivePortfolio, context: Context) -> None:
        self.pricing, self.live, self.selection = pricing, live, live.selection

    @abstractmethod
    def measure_rows(self, context: Context) -> Floats:
        """Return the amount of each row of the portfolio."""

    @abstractmethod
    def measure_loan(self, at_peak: ScheduledLoan, parties: Parties, context: Context) -> Floats:
        """Return a new loan's amount at each scale of `ScheduledLoan.at_peak`."""

    def reschedule(self, loan: ValidatedLoan, scheduled: ScheduledLoan) -> ScheduledLoan:
        """Return a new loan as this measure reads it."""
        return scheduled

    def read_charge(self, scheduled: ScheduledLoan, charge: CapitalCharge) -> float | None:
        """Return a new loan's amount if its price has calculated that already."""
        return None

    def measure_booking(self, booking: Booking, context: Context) -> float:
        """Return the amount of a booking that was made without this method."""
        pricing, given = self.pricing, dict(booking.application)
        as_of = given.pop("as_of")
        terms = pricing.terms.model_copy(update={"as_of": date.fromisoformat(as_of) if as_of else pricing.terms.as_of})
        pricing = replace(pricing, terms=terms, tables=pricing.tables.model_copy(update={"scorecard": None}))
        application = parse(LoanApplication, given)
        values = validate_record(self.selection.read_record(application.exposure), terms, pricing.scale, context)
        scheduled, _ = schedule_loans(pricing, [loan := ValidatedLoan(application, values, context)], context)
        return self.measure_loan(scheduled.at_peak(1), loan.parties, context).item()


class Ead(Measure):
    """The exposure at default before any protection, of defaulted rows too."""

    name = method = "ead"

    def measure_rows(self, context: Context) -> Floats:
        """Return the EAD of each row."""
        portfolio = self.live.load().untracked()
        return exposure_at_default(portfolio, context.diagnostics.for_rows(portfolio.ids))

    def measure_loan(self, at_peak: ScheduledLoan, parties: Parties, context: Context) -> Floats:
        """Return the loan's highest EAD."""
        return at_peak.balances.ead.ravel()

    def read_charge(self, scheduled: ScheduledLoan, charge: CapitalCharge) -> float:
        """Return the loan's highest EAD."""
        return float(scheduled.balances.ead.max())


class Rwa(Measure):
    """The RWA in a Basel run of the portfolio, or under given rules."""

    name = "rwa"

    def __init__(self, pricing: PricingContext, live: LivePortfolio, context: Context) -> None:
        super().__init__(pricing, live, context)
        given, self._run = pricing.policy.rwa or pricing.policy.capital, None
        if isinstance(given, RunCapital):
            message, remedy = "A limit on RWA needs a source of RWA.", "Give a Basel run as {run_id}, or {regime}."
            raise InputError.of("missing_parameter", message, parameter="rwa", remedy=remedy)
        if isinstance(given, RunReference):
            run, model = load_model_run(given.run_id, context, "rwa.run_id")
            if (spec := model.find_measure("rwa")) is None:
                message = f"A limit on RWA needs a Basel run, and this is a {run.model} run."
                remedy = 'Add a Basel run to the label, or give "rwa": {"regime": …}.'
                raise InputError.of("wrong_run", message, parameter="rwa.run_id", value=run.id, remedy=remedy)
            self._run, (given, self.selection) = (run, spec), run.memo(RwaRules, lambda: _read_rules(run))
        self._rules = given
        self.method = f"rwa {given.model_dump_json(include=_RULE_FIELDS, exclude_defaults=True)}"
        self.source = (self.method, pricing.terms.eur_rate) if self._run is None else self._run[0].id

    def measure_rows(self, context: Context) -> Floats:
        """Return each row's RWA."""
        portfolio = self.live.load().untracked()
        if self._run is None:
            return self._calculate_rows(portfolio, context)
        run, spec = self._run
        if run.upload_id not in (None, self.live.id) or not Portfolio.from_run(run).ids.equals(portfolio.ids):
            message = "This run is of another portfolio, or of other rows, than the one that the limits are on."
            raise InputError.of("wrong_run", message, parameter="rwa.run_id", value=run.id)
        values = spec.row_values(run.tables["rows"])
        assert values is not None, "a model that declares rwa gives it by row"
        return values

    def measure_loan(self, at_peak: ScheduledLoan, parties: Parties, context: Context) -> Floats:
        """Return the loan's RWA when its EAD is highest. Without a date of its own, it takes the portfolio's."""
        if (exposure := at_peak.exposure).terms.as_of is None:
            terms = exposure.terms.model_copy(update={"as_of": self.live.terms.as_of})
            at_peak = replace(at_peak, exposure=replace(exposure, terms=terms))
        return regulatory_rwa(self._rules, at_peak, context).ravel()

    def reschedule(self, loan: ValidatedLoan, scheduled: ScheduledLoan) -> ScheduledLoan:
        """Return the loan with the columns that the Basel run reads from others than the loss model's run does."""
        ours, theirs, given = self.selection.columns, self.live.selection.columns, loan.application.exposure
        if not (differing := sorted(name for name in {*ours, *theirs} if ours.get(name) != theirs.get(name))):
            return scheduled
        for name in differing:
            if given.get(source := ours.get(name, name)) is None:
                message = f"For RWA {name} is read from {source}, and for the capital from {theirs.get(name, name)}."
                raise InputError.of("missing_value", message, column=source, remedy="Give both.")
        pricing, record = self.pricing, self.selection.read_record(given)
        own = validate_record({name: record[name] for name in differing}, pricing.terms, pricing.scale, loan.context)
        again, _ = schedule_loans(pricing, [loan._replace(values=loan.values | own)], loan.context)
        return replace(again, exposure=replace(again.exposure, columns_read=scheduled.exposure.columns_read))

    def _calculate_rows(self, portfolio: Portfolio, context: Context) -> Floats:
        calculation, column = choose_calculation(self._rules, portfolio)
        options = self._rules.model_dump(include=set(BaselOptions.model_fields))
        options |= select_kept_tables(portfolio, calculation.parameters, {}, context.diagnostics)
        terms = portfolio.terms.model_copy(update={"eur_rate": self.pricing.terms.eur_rate})
        rows = execution.prepare(calculation, replace(portfolio, terms=terms), options, context).compute(Job()).rows
        assert rows is not None
        return rows[column].fill_null(0).to_numpy()


def _read_rules(run: AnyRun) -> tuple[RwaRules, Selection]:
    """Return the rules and the selection of a Basel run. A new loan is floored if the run's output floor binds."""
    options = {name: getattr(run.parameters, name) for name in BaselOptions.model_fields}
    basis = "standardised" if run.model == STANDARDISED.name else None
    if run.model == BASEL.name:
        rows, options["regime"] = run.tables["rows"], run.parameters.regimes[0]
        basis = "floored" if (rows["floored_rwa"] > rows["rwa"]).any() else None
    return parse(RwaRules, options | {"basis": basis}), Selection.model_validate(Portfolio.from_run(run).selection)


class EconomicCapital(Measure):
    """Expected shortfall less expected loss: a row's contribution, and what a new loan adds to the whole portfolio."""

    name = _prefix = "economic_capital"

    def __init__(self, pricing: PricingContext, live: LivePortfolio, context: Context) -> None:
        super().__init__(pricing, live, context)
        if pricing.reference is None:
            message, remedy = "A limit on economic capital needs a loss model's run.", "Give it as {run_id}."
            raise InputError.of("missing_parameter", message, parameter="capital", remedy=remedy)
        self._reference = pricing.reference
        self.source = f"{pricing.reference.run.model} {pricing.reference.confidence}"
        self.method = f"{self._prefix} {self.source}"

    def measure_rows(self, context: Context) -> Floats:
        """Return each row's contribution."""
        return read_contributions(self._reference.run, "es", self._reference.confidence).fill_null(0).to_numpy()

    def measure_loan(self, at_peak: ScheduledLoan, parties: Parties, context: Context) -> Floats:
        """Return the capital that the loan adds to the portfolio and its bookings, when its EAD is highest."""
        claims = self._reference.split_claims(at_peak, parties, context)
        capital: Floats = np.sum([self._measure_claim(each, self.live.bookings, context) for each in claims], axis=0)
        return capital

    def read_charge(self, scheduled: ScheduledLoan, charge: CapitalCharge) -> float | None:
        """Return the loan's `capital`, if that is of its highest EAD."""
        return charge.capital.item(0, peak) if (peak := scheduled.peak) == charge.headline.item() else None

    def measure_booking(self, booking: Booking, context: Context) -> float:
        """Return the booking's amount against the run's portfolio without other bookings."""
        return sum(self._measure_claim(NewLoan.from_json(each), None, context).item() for each in booking.parts)

    def _measure_claim(self, claim: NewLoan, bookings: Bookings | None, context: Context) -> Floats:
        return self._reference.marginal_capital(claim, bookings, context).capital


class CapitalContribution(EconomicCapital):
    """The economic capital of a part of the portfolio. A new loan counts with the rise in its name's contribution.

    For a large name that is more than the loan adds to the whole, since the contributions of all others fall.
    """

    _prefix = "contribution"

    def read_charge(self, scheduled: ScheduledLoan, charge: CapitalCharge) -> float | None:
        """Return the loan's `capital`, if its name is small."""
        is_small = self._is_small(charge.name_loss + float(scheduled.balances.ead.max()))
        return super().read_charge(scheduled, charge) if is_small else None

    def _measure_claim(self, claim: NewLoan, bookings: Bookings | None, context: Context) -> Floats:
        """Return the rise in the Euler contribution: the name's size times the capital's slope, after less before."""
        added = self._reference.marginal_capital(claim, bookings, context)
        if not claim.lgd.all() or self._is_small(added.name_loss + float((claim.ead + claim.secured).max())):
            return added.capital
        held, count = added.name_loss / claim.lgd, claim.ead.size
        twice = claim.take(np.tile(np.arange(count), 2))
        ead = np.append(claim.ead + _STEP * (held + claim.ead), _STEP * held)
        secured = np.append(np.broadcast_to((1 + _STEP) * claim.secured, count), np.zeros(count))
        grown = self._reference.marginal_capital(replace(twice, ead=ead, secured=secured), bookings, context).capital
        return np.maximum((grown[:count] - added.capital - grown[count:]) / _STEP, added.capital)

    def _is_small(self, loss: float) -> bool:
        reference = self._reference
        tails = (
            each.es - each.var for each in reference.run.result.measures if each.confidence == reference.confidence
        )
        return loss <= _SMALL_NAME * next(tails, 0)


MEASURES: tuple[type[Measure], ...] = (Ead, Rwa, EconomicCapital, CapitalContribution)
"""In the order of the time that they take."""


def choose_measure(limit: CreditLimit) -> type[Measure]:
    """Return the measure of a limit."""
    if limit.measure == "economic_capital":
        return CapitalContribution if limit.columns else EconomicCapital
    return Ead if limit.measure == "ead" else Rwa
