"""The capital of loans, by the rules or from a run: for a new loan by period, or for a portfolio today."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.core import execution
from tailcap.core.calculation import AnyCalculation
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.core.measures import MeasureSpec
from tailcap.core.run import AnyRun, Run
from tailcap.credit.cashflows import SAME_DAY
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.credit.ratings import RatingScale, agency_notch, normalise_rating
from tailcap.credit.transitions import TransitionMatrix, Transitions, resolve_transitions
from tailcap.economic import LossParameters, LossResult
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import find_positions
from tailcap.numerics.sums import total
from tailcap.portfolio.default_risk import find_nearest_grades
from tailcap.portfolio.inputs import defaulted, exposure_at_default, rating_scale
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.marginal import NewLoan
from tailcap.portfolio.model import MarginalModel, load_model_run
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.related_runs import check_same_portfolio
from tailcap.portfolio.single import ExposureGroup
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.portfolio.unused_columns import PROTECTION_AMOUNTS
from tailcap.pricing.engine import Balances, Loans, Periods, build_balances, netted_lgd, ratio_or_one, safe_divide
from tailcap.pricing.schemas import RarocParameters, RegulatoryCapital, RunCapital, RwaReconciliation
from tailcap.regulatory.basel import BASEL, IRB, STANDARDISED, BaselOptions, rwa_by_period

LossRun = Run[LossParameters, LossResult]
_STATES = 4
_FRESH_DAYS = 100
"""The age up to which a run needs no warning: a quarter, and a few days to make the next one."""
_OBLIGOR_COLUMNS = ("rating", "obligor_id", "sector", "sector_weights", "loading", "pd_volatility", "lgd_sd")
RUNNING_DOWN = ("collateral_maturity", "collateral_pledge_maturity", "guarantee_maturity")

_BY_BASIS: dict[str, tuple[AnyCalculation, str]] = {
    "irb": (IRB, "rwa"),
    "standardised": (STANDARDISED, "rwa"),
    "floored": (BASEL, "floored_rwa"),
}


@dataclass(frozen=True)
class CapitalCharge:
    """The capital that new loans need over their lives."""

    capital: Floats
    """The capital in each period."""
    ead: Floats
    """The EAD in each period for which the capital was calculated."""
    headline: Ints
    """Each loan's period whose capital is reported as the first year's, and which its source describes."""
    sources: list[dict[str, Any]]
    """The fields of each loan's CapitalSource."""

    def scale_to(self, ead: Floats) -> Floats:
        """Scale the capital to another EAD.

        The rules may require capital where the lender's own conversion factor leaves no EAD. That capital is not
        scaled.
        """
        return self.capital if ead is self.ead else self.capital * ratio_or_one(ead, self.ead)


class ScheduledLoan(NamedTuple):
    """New loans with the periods and balances for which their capital is calculated."""

    exposure: ExposureGroup
    loan: Loans
    periods: Periods
    balances: Balances
    maturity: Floats


def regulatory_charge(rules: RegulatoryCapital, scheduled: ScheduledLoan, context: Context) -> CapitalCharge:
    """Return the regulatory capital of each period, from its balance, remaining term and PD over the next year."""
    exposure, loan, periods, balances, maturity = scheduled
    live: Bools = np.full(periods.start.shape, periods.live)
    owners = live.nonzero()[0]
    start, ead, term = periods.start[live], balances.ead[live], maturity[owners]
    hazards = loan.risk.cumulative_hazard(np.concatenate([periods.start, periods.start + 1], axis=1))
    before, after = hazards.reshape(exposure.size, 2, -1).swapaxes(0, 1)
    values = {name: v[owners] if isinstance(v, np.ndarray) else v for name, v in exposure.values.items()}
    values.setdefault("original_maturity", term)
    if exposure.own_grades:  # they are no external ratings, and a lender's D is not a default
        values.pop("rating", None)
    columns = {
        # Rounding keeps a PD that is on a floor from slipping under it. A PD of 1 would mean a loan in default.
        "pd": np.minimum(-np.expm1((before - after)[live]).round(14), 1 - 1e-9),
        "lgd": netted_lgd(loan, balances)[live] if exposure.has("collateral_value") else loan.lgd[owners],
        "maturity": term - start,
        **{name: np.maximum(values[name] - start, 0) for name in RUNNING_DOWN if name in values},
    }
    if "effective_maturity" in values:
        columns["effective_maturity"] = values["effective_maturity"] * (1 - start / term)
    if "ead" in exposure.values or not loan.undrawn[0]:
        columns["ead"] = ead
    else:
        columns |= {"drawn": balances.drawn[live], "undrawn": np.broadcast_to(balances.undrawn, live.shape)[live]}
    basis = rules.basis_for(standardised=values.get("approach") == "standardised")
    rwa = np.zeros(live.shape)
    rwa[live] = rwa_by_period(values, exposure.terms, rules, basis, columns, context, exposure.columns_read, owners)
    exposure.columns_read.update(columns.keys() & {"effective_maturity", *RUNNING_DOWN})
    if rules.basis is None:
        exposure.columns_read.add("approach")
    headline = _headline_periods(periods, balances.ead)
    sources = [{"rwa": amount} for amount in rwa[np.arange(exposure.size), headline].tolist()]
    return CapitalCharge(rules.target_ratio * rwa, balances.ead, headline, sources)


@dataclass(frozen=True)
class ReferenceRun:
    """The loss model's run against which new loans are priced."""

    run: LossRun
    model: MarginalModel
    confidence: float
    terms: Terms
    scale: RatingScale
    """The rating scale that gave the run's own ratings their PDs."""
    migration: TransitionMatrix | None
    """The matrix of a run in which a change of rating causes a loss."""

    def default_risk(self, given: DefaultRiskParameters) -> DefaultRiskParameters:
        """Return the request's source of PDs. If it names none, that is a migration run's own matrix."""
        if self.migration is None or given.transition_matrix or given.survival_curve or given.rating_scale:
            return given
        return given.model_copy(update={"transition_matrix": self.migration})

    def warn_if_stale(self, as_of: date | None, diagnostics: Diagnostics) -> None:
        """Warn if the run's portfolio is of a later date than the quote, or more than a quarter older."""
        if as_of and self.terms.as_of and not 0 <= (as_of - self.terms.as_of).days <= _FRESH_DAYS:
            message = f"The run in capital is of {self.terms.as_of}, and this quote is of {as_of}."
            diagnostics.warn("run_of_other_date", message, severity="high")

    def warn_if_pd_contradicts(self, exposure: ExposureGroup, pd: Floats, context: Context) -> None:
        """Warn if a loan's PD is that of another grade than its rating, which gives its capital in a migration run."""
        if self.migration is None or "rating" not in exposure.values:
            return
        inner = context.nested()
        transitions = self.run.memo(Transitions, lambda: resolve_transitions(self.migration, inner))
        pds = transitions.over(max(transitions.horizon, 1), inner.diagnostics)[:-1, -1]
        own = transitions.find_position(exposure.values["rating"], exposure.own_grades)
        if own is not None and own < pds.size and pds[find_nearest_grades(pds, pd)[0]] != pds[own]:
            message = (
                f"The expected loss is at a PD of {pd[0]:.3%}, but the capital follows the rating, "
                f"whose PD in the run's transition matrix is {pds[own]:.3%}."
            )
            context.diagnostics.warn("pd_contradicts_rating", message, severity="high")

    def fill_from_run(self, values: Mapping[str, Any], diagnostics: Diagnostics) -> tuple[dict[str, Any], float]:
        """Return the exposure with its obligor's and guarantor's figures from the run, and the obligor's EAD there."""
        values = self._with_guarantor_pd(values, diagnostics)
        if "obligor_id" not in values:
            return dict(values), 0
        if (known := self.model.known_obligor(self.run, values["obligor_id"])) is None:
            message = "The run has no performing exposure to this obligor_id, so it counts as a new obligor."
            diagnostics.warn("new_obligor", message)
            return dict(values), 0
        from_run: dict[str, float | str] = {"pd": known.pd}
        if known.rating is not None:
            from_run["rating"] = known.rating
        for column, value in from_run.items():
            if column not in values:
                message = f"{column} is missing, and comes from the obligor's rows in the run."
                diagnostics.warn(f"{column}_derived", message)
            elif not _values_agree(values[column], value):
                message = f"In the run this obligor's {column} is {value}."
                remedy = f"An obligor's exposures default together, so leave {column} out."
                raise InputError.of("obligor_disagrees", message, column=column, value=values[column], remedy=remedy)
        return {**from_run, **values}, known.ead

    def _with_guarantor_pd(self, values: Mapping[str, Any], diagnostics: Diagnostics) -> Mapping[str, Any]:
        guarantor = values.get("guarantor_id") if values.get("guarantee_amount") else None
        if guarantor is None or (known := self.model.known_obligor(self.run, guarantor)) is None:
            return values
        if "guarantor_pd" not in values or not _values_agree(values["guarantor_pd"], known.pd):
            message = f"The guarantor is an obligor of the run, whose PD of {known.pd:.3%} is used as guarantor_pd."
            diagnostics.warn("guarantor_pd_replaced", message)
        return {**values, "guarantor_pd": known.pd}

    def marginal_charge(self, scheduled: ScheduledLoan, coupon: float, held: float, context: Context) -> CapitalCharge:
        """Return one loan's marginal capital by period, interpolated between a few that are calculated at today's PD.

        `held` is the obligor's EAD in the run.
        """
        exposure, loan, periods, balances, _ = scheduled
        ead, uncovered = balances.ead[0], balances.uncovered[0]
        life = safe_divide(np.cumsum((ead * (periods.end - periods.start)[0])[::-1])[::-1], ead)
        if self.migration is not None:  # a change of rating touches the covered part too
            size, axis, lgd = ead, periods.start[0], netted_lgd(loan, balances)[0]
        else:  # only the loss on default matters
            size, axis, lgd = uncovered, uncovered, np.broadcast_to(loan.lgd, ead.shape)
        headline = _headline_periods(periods, balances.ead).item()
        sampled = _sample_periods(axis, np.flatnonzero(size > 0), headline) if size.any() else np.array([headline])
        values = exposure.values
        if loan.protection.relief[0]:
            message = "The guarantee lowers the expected loss, and not the capital from a run."
            context.diagnostics.warn("guarantee_not_in_capital", message, severity="high")
        classed = "turnover" in values or values.get("exposure_class", "corporate") != "corporate"
        states = NewLoan(
            ead=size[sampled],
            lgd=lgd[sampled],
            maturity=life[sampled],
            coupon=values.get("coupon", coupon),
            pd=float(loan.pd[0]),
            irb_correlation=asset_correlation(exposure, loan.pd).item() if classed else None,
            **{name: values.get(name) for name in _OBLIGOR_COLUMNS},
        )
        found = self.model.marginal_capital(self.run, states, self.confidence, context)
        capital = size * np.interp(axis, axis[sampled], safe_divide(found.capital, size[sampled]))
        error = None if found.standard_error is None else float(found.standard_error[sampled == headline].sum())
        exposure.columns_read.update(self.model.loan_columns(self.run))
        source = {
            "model": self.run.model,
            "as_of": self.terms.as_of,
            "confidence": self.confidence,
            "standard_error": error,
            "obligor_ead": held,
        }
        return CapitalCharge(capital[None], balances.ead, np.array([headline]), [source])


@dataclass(frozen=True)
class BaselRun:
    """The Basel run whose RWA gives the loans of a portfolio their capital."""

    run: AnyRun
    rwa: MeasureSpec
    target_ratio: float


def load_capital_run(given: RunCapital, context: Context) -> ReferenceRun | BaselRun:
    """Load the run that a request names as its source of capital, and reject the options that do not apply to it."""
    run, model = load_model_run(given.run_id, context, "capital.run_id")
    if (rwa := model.find_measure("rwa")) is not None:
        _reject_options(given, run, "confidence", "measure")
        return BaselRun(run, rwa, given.target_ratio or CAPITAL_RATIO)
    if (marginal := model.marginal) is None:
        message = f"This is a {run.model} run, and one of a loss model, or for RAROC of a Basel model, is needed."
        raise InputError.of("wrong_run", message, parameter="capital.run_id", value=run.id)
    _reject_options(given, run, "target_ratio")

    def describe() -> tuple[Terms, RatingScale, TransitionMatrix | None]:
        portfolio, inner = Portfolio.from_run(run), context.nested(repeating=run)
        return portfolio.terms, rating_scale(portfolio, run.parameters, inner), marginal.migration_matrix(run, inner)

    confidence = given.confidence or max(measure.confidence for measure in run.result.measures)
    return ReferenceRun(run, marginal, confidence, *run.memo("pricing", describe))


def load_reference_run(given: RunCapital, context: Context) -> ReferenceRun:
    """Load the run against which new loans are quoted."""
    if isinstance(source := load_capital_run(given, context), BaselRun):
        message = f"This {source.run.model} run has no RWA for a new loan. A quote needs a run of a loss model."
        remedy = 'For regulatory capital, give "capital": {"regime": …}.'
        raise InputError.of("wrong_run", message, parameter="capital.run_id", value=given.run_id, remedy=remedy)
    if given.measure == "var":
        message, remedy = "A quote's capital comes from expected shortfall. Only RAROC takes VaR.", "Leave measure out."
        raise InputError.of("invalid_parameter", message, parameter="capital.measure", value="var", remedy=remedy)
    return source


def _reject_options(given: RunCapital, run: AnyRun, *names: str) -> None:
    for name in names:
        if (value := getattr(given, name)) is not None:
            message, remedy = f"{name} does not apply to a run of {run.model}.", "Leave it out."
            raise InputError.of("invalid_parameter", message, parameter=f"capital.{name}", value=value, remedy=remedy)


def _headline_periods(periods: Periods, ead: Floats) -> Ints:
    """Return each loan's period of the first year with the highest EAD. It is the first, unless more is drawn."""
    headline: Ints = np.where(periods.start < 1 - SAME_DAY, ead, -1).argmax(axis=1)
    return headline


def _sample_periods(axis: Floats, periods: Ints, headline: int) -> Ints:
    """Return `headline` if it is among `periods`, and a few more that are evenly spread along `axis`, in its order."""
    _, distinct = np.unique(axis[periods], return_index=True)
    ranks = np.linspace(0, distinct.size - 1, min(_STATES, distinct.size)).round().astype(np.int64)
    chosen = np.union1d(periods[distinct[ranks]], periods[periods == headline])
    return chosen[np.argsort(axis[chosen])]


def _values_agree(given: float | str, known: float | str) -> bool:
    if isinstance(given, str) and isinstance(known, str):
        return (agency_notch(given) or normalise_rating(given)) == (agency_notch(known) or normalise_rating(known))
    return bool(np.isclose(given, known, rtol=1e-9, atol=0))


@dataclass(frozen=True)
class CapitalAllocation:
    """A deferred calculation of the capital that each loan of a portfolio takes up today."""

    capital: Callable[[Job], Floats]
    cost: float = 0
    """The estimated run time of `capital`, in seconds."""
    run_rwa: RwaReconciliation | None = None


def prepare_allocation(
    portfolio: Portfolio,
    source: RegulatoryCapital | ReferenceRun | BaselRun,
    parameters: RarocParameters,
    loans: Loans,
    active: Bools,
    context: Context,
) -> CapitalAllocation:
    """Validate the source of capital, and prepare the calculation of each loan's capital."""
    if isinstance(source, BaselRun):
        _check_same_protections(source.run, parameters, context.diagnostics)
        return _allocate_rwa(source, portfolio, loans, active, context)
    if isinstance(source, ReferenceRun):
        capital = _run_contributions(source.run, portfolio, parameters, loans, active, context)
        return CapitalAllocation(lambda job: capital)
    standardised = portfolio.among("approach", "standardised")
    basis = source.basis_for(standardised=bool(standardised.all()))
    mixed = source.basis is None and basis == "irb" and standardised.any()
    calculation, column = (BASEL, "rwa") if mixed else _BY_BASIS[basis]
    options = source.model_dump(include=set(BaselOptions.model_fields))
    options |= {
        "rating_scale": parameters.rating_scale,
        "lgd_table": parameters.lgd_table,
        "protections": parameters.protections,
    }
    prepared = execution.prepare(calculation, _with_pricing_inputs(portfolio, loans, active), options, context)

    def regulatory(job: Job) -> Floats:
        rows = prepared.compute(job).rows
        assert rows is not None
        return (source.target_ratio * rows[column]).to_numpy()

    return CapitalAllocation(regulatory, prepared.cost)


def _with_pricing_inputs(portfolio: Portfolio, loans: Loans, active: Bools) -> Portfolio:
    """Return the portfolio with the PDs from a curve or a scorecard, and the LGDs net of collateral."""
    today = build_balances(loans, loans.drawn[:, None], np.zeros(1))
    netted = netted_lgd(loans, today)[:, 0]
    lgd = np.where(active & (loans.protection.collateral > 0), netted, portfolio.numbers("lgd"))
    return portfolio.with_columns({"pd": np.where(active, loans.pd, portfolio.numbers("pd")), "lgd": lgd})


def _check_same_risk(
    run: LossRun, portfolio: Portfolio, policy: RarocParameters, loans: Loans, diagnostics: Diagnostics
) -> None:
    """Warn if the capital in the run and the expected loss in the RAROC rest on different inputs."""
    theirs, recognised = Portfolio.from_run(run), run.parameters.recognise_protection
    shared = ("pd", "rating", "lgd", *((*PROTECTION_AMOUNTS, "guarantor_pd") if recognised else ()))
    check_same_portfolio(theirs, portfolio, "capital.run_id", diagnostics, shared)
    if not recognised:
        message = "Protection lowers the expected loss, and not the capital, since the run lacks recognise_protection."
        differs = loans.protection.collateral + loans.protection.relief > 0
    else:
        message = "The run in capital values collateral differently. See net_collateral and collateral_discount."
        discount = policy.collateral_discount if policy.net_collateral else 1
        secured = (portfolio.numbers("collateral_value") > 0) | (policy.protections is not None)
        differs = secured & (discount != run.parameters.collateral_discount)
        _check_same_protections(run, policy, diagnostics)
    diagnostics.warn("protection_differs", message, differs, severity="high")


def _check_same_protections(run: AnyRun, policy: RarocParameters, diagnostics: Diagnostics) -> None:
    if run.parameters.protections != policy.protections:
        message = (
            "The run in capital has another table of protections, so capital and expected loss count different ones."
        )
        diagnostics.warn("protection_differs", message, severity="high")


def _run_contributions(
    run: LossRun, portfolio: Portfolio, policy: RarocParameters, loans: Loans, active: Bools, context: Context
) -> Floats:
    source = policy.capital
    assert isinstance(source, RunCapital)
    _check_same_risk(run, portfolio, policy, loans, context.diagnostics)
    level, rows, column = run.parameters.contributions, run.tables["rows"], f"{source.measure or 'es'}_contribution"
    if level is None or column not in rows.columns or source.confidence not in (None, level):
        measure = "VaR" if source.measure == "var" else "expected shortfall"
        message = f"This run has no contributions to {measure} at this confidence level."
        remedy = f"Run it again with contributions: {source.confidence or 0.999}."
        raise InputError.of("wrong_run", message, parameter="capital.run_id", value=run.id, remedy=remedy)
    in_run = rows.select("id", "ead", capital=pl.col(column) - pl.col("expected_loss"))
    matched = portfolio.ids.to_frame().join(in_run, on="id", how="left", maintain_order="left")
    ead = np.where(matched["capital"].is_null(), np.nan, matched["ead"].to_numpy())
    _require_same_ead(ead, loans, active, context.diagnostics)
    return matched["capital"].to_numpy()


def _allocate_rwa(
    source: BaselRun, portfolio: Portfolio, loans: Loans, active: Bools, context: Context
) -> CapitalAllocation:
    """Return each loan's capital from its RWA in a Basel run, and warn of the RWA that no row owns."""
    run, diagnostics, theirs = source.run, context.diagnostics, Portfolio.from_run(source.run)
    shared = ("pd", "rating", "lgd", *PROTECTION_AMOUNTS, "guarantor_pd")
    check_same_portfolio(theirs, portfolio, "capital.run_id", diagnostics, shared)
    rows, at = run.tables["rows"], find_positions(portfolio.ids, theirs.ids)
    # The run's own EAD follows the rules' conversion factors and provisions, so that of its input is compared.
    matched = replace(theirs, table=theirs.table[np.maximum(at, 0)])
    matched = matched.with_columns({"ccf": np.where(matched.given("ccf"), matched.numbers("ccf"), loans.ccf)})
    ead = np.where((at >= 0) & ~defaulted(matched), exposure_at_default(matched, Diagnostics()), np.nan)
    _require_same_ead(ead, loans, active, diagnostics)
    parts, whole = source.rwa.row_values(rows), source.rwa.value(run.result, rows, None)
    assert parts is not None and whole is not None, "a model that declares rwa gives it by row"
    owned, priced = total(parts), total(parts[at[active]])
    unallocated = 0.0 if math.isclose(whole, owned, rel_tol=1e-12) else whole - owned
    if unallocated:
        message = f"{unallocated:,.0f} of the run's RWA is that of other risks, which no row owns, and is left out."
        diagnostics.warn("rwa_left_out", message, severity="low")
    run_rwa = RwaReconciliation(total=whole, priced=priced, other_rows=owned - priced, unallocated=unallocated)
    return CapitalAllocation(lambda job: source.target_ratio * parts[at], run_rwa=run_rwa)


def _require_same_ead(in_run: Floats, loans: Loans, active: Bools, diagnostics: Diagnostics) -> None:
    """Log an error for each active loan whose EAD in the run differs. NaN stands for no performing exposure."""
    message = "The run in capital has no performing exposure with this id and this EAD."
    remedy = "Name a run of this portfolio, or price new loans with POST /v1/pricing/batch."
    diagnostics.error("wrong_run", message, active & ~np.isclose(in_run, loans.ead, rtol=1e-9), remedy=remedy)
