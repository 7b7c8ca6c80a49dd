"""The capital that a new loan needs in each of its periods, by the rules or against the bank's portfolio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.run import Run
from tailcap.credit.cashflows import SAME_DAY
from tailcap.credit.ratings import RatingScale, agency_notch, normalise_rating
from tailcap.economic import LossParameters, LossResult
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.inputs import rating_scale
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.marginal import NewLoan
from tailcap.portfolio.model import MarginalModel, load_model_run
from tailcap.portfolio.single import SingleExposure
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.pricing.ledger import Balances, Periods, netted_lgd, per
from tailcap.pricing.loans import Loans
from tailcap.pricing.parameters import RegulatoryCapital, RunCapital
from tailcap.pricing.replies import CapitalSource
from tailcap.regulatory.basel import rwa_by_period

LossRun = Run[LossParameters, LossResult]

_STATES = 4
_OBLIGOR_COLUMNS = ("rating", "obligor_id", "sector", "sector_weights", "loading", "pd_volatility", "lgd_sd")
_RUNNING_DOWN = ("collateral_maturity", "collateral_pledge_maturity", "guarantee_maturity")


@dataclass(frozen=True)
class Charge:
    capital: Floats
    """In each period."""
    ead: Floats
    """That for which it was worked out."""
    headline: int
    """The period whose capital is the first year's, and of which `source` speaks."""
    source: CapitalSource

    def scaled(self, ead: Floats) -> Floats:
        """The rules may ask for capital where the lender's own conversion factor leaves no EAD, and that stays."""
        return self.capital * np.divide(ead, self.ead, out=np.ones(ead.shape), where=self.ead > 0)


def regulatory_charge(
    rules: RegulatoryCapital, exposure: SingleExposure, loan: Loans, time: Periods, owed: Balances, context: Context
) -> Charge:
    """In each period the rules see that period's balance, remaining term, and PD over the year that follows."""
    start, ead = time.start[0], owed.ead[0]
    hazards = loan.risk.cumulative_hazard(np.concatenate([start, start + 1])[None]).reshape(2, -1)
    values, term = dict(exposure.values), float(time.end[0, -1])
    values.setdefault("original_maturity", term)
    if exposure.own_grades:  # they are no external ratings, and a lender's D is not a default
        values.pop("rating", None)
    columns = {
        # Rounding keeps a PD that is on a floor from slipping under it. A PD of 1 would mean a loan in default.
        "pd": np.minimum(-np.expm1(hazards[0] - hazards[1]).round(14), 1 - 1e-9),
        "lgd": netted_lgd(loan, owed)[0],
        "maturity": term - start,
        **{name: np.maximum(values[name] - start, 0) for name in _RUNNING_DOWN if name in values},
    }
    if "effective_maturity" in values:
        columns["effective_maturity"] = values["effective_maturity"] * (1 - start / term)
    if "ead" in exposure.values or not loan.undrawn[0]:
        columns["ead"] = ead
    else:
        columns |= {"drawn": owed.drawn[0], "undrawn": np.broadcast_to(owed.undrawn[0], ead.shape)}
    basis = rules.basis_for(standardised=values.get("approach") == "standardised")
    rwa = rwa_by_period(values, exposure.terms, rules, basis, columns, context)
    headline = _headline(time, ead)
    return Charge(rules.target_ratio * rwa, ead, headline, CapitalSource(rwa=rwa[headline]))


@dataclass(frozen=True)
class Book:
    """The run against which loans are priced."""

    run: LossRun
    model: MarginalModel
    confidence: float
    terms: Terms
    scale: RatingScale
    """The one that gave the run's own ratings their PDs."""

    def completed(self, values: Mapping[str, Any], diagnostics: Diagnostics) -> tuple[dict[str, Any], float]:
        """An exposure with the PD and the rating that its obligor has in the run, and what it owes there."""
        known = None
        if "obligor_id" in values:
            known = self.model.known_obligor(self.run, values["obligor_id"])
            if known is None:
                diagnostics.warn(
                    "new_obligor",
                    "The run has no performing exposure to this obligor_id, so it counts as a new obligor.",
                )
        if known is None:
            return dict(values), 0
        facts: dict[str, float | str] = {"pd": known.pd}
        if known.rating is not None:
            facts["rating"] = known.rating
        for column, fact in facts.items():
            if column not in values:
                diagnostics.warn(
                    f"{column}_derived", f"{column} is missing, and comes from the obligor's rows in the run."
                )
            elif not _same(values[column], fact):
                message = f"In the run this obligor's {column} is {fact}."
                remedy = f"An obligor's exposures default together, so leave {column} out."
                raise InputError.of("obligor_disagrees", message, column=column, value=values[column], remedy=remedy)
        return {**facts, **values}, known.ead

    def charge(
        self,
        exposure: SingleExposure,
        loan: Loans,
        time: Periods,
        owed: Balances,
        coupon: float,
        lent: float,
        context: Context,
    ) -> Charge:
        """The run is asked about a few states of the loan, at today's PD, and the others are interpolated."""
        ead, uncovered = owed.ead[0], owed.uncovered[0]
        life = per(np.cumsum((ead * (time.end - time.start)[0])[::-1])[::-1], ead)
        if self.model.revalues_on_migration(self.run):  # a change of rating touches the covered part too
            size, axis, lgd = ead, time.start[0], netted_lgd(loan, owed)[0]
        else:  # only the loss on default matters
            size, axis, lgd = uncovered, uncovered, np.broadcast_to(loan.lgd, ead.shape)
        headline = _headline(time, ead)
        asked = _spread_out(axis, np.flatnonzero(size > 0), headline) if size.any() else np.array([headline])
        values = exposure.values
        if loan.guaranteed[0]:
            context.diagnostics.warn(
                "guarantee_not_in_capital", "The loss models ignore guarantees, so capital is not lowered."
            )
        classed = "turnover" in values or values.get("exposure_class", "corporate") != "corporate"
        states = NewLoan(
            ead=size[asked],
            lgd=lgd[asked],
            maturity=life[asked],
            coupon=values.get("coupon", coupon),
            pd=float(loan.pd[0]),
            irb_correlation=asset_correlation(exposure, loan.pd).item() if classed else None,
            **{name: values.get(name) for name in _OBLIGOR_COLUMNS},
        )
        found = self.model.marginal_capital(self.run, states, self.confidence, context)
        capital = size * np.interp(axis, axis[asked], per(found.capital, size[asked]))
        error = None if found.standard_error is None else float(found.standard_error[asked == headline].sum())
        source = CapitalSource(model=self.run.model, confidence=self.confidence, standard_error=error, obligor_ead=lent)
        return Charge(capital, ead, headline, source)


def book(given: RunCapital, context: Context) -> Book:
    run, model = _load_loss_run(given, context)

    def terms_and_scale() -> tuple[Terms, RatingScale]:
        portfolio = Portfolio.from_run(run)
        return portfolio.terms, rating_scale(portfolio, run.parameters, context.nested(repeating=run))

    confidence = given.confidence or max(measure.confidence for measure in run.result.measures)
    return Book(run, model, confidence, *run.memo("pricing", terms_and_scale))


def _load_loss_run(given: RunCapital, context: Context) -> tuple[LossRun, MarginalModel]:
    run, model = load_model_run(given.run_id, context, "capital.run_id", marginal=True)
    assert model.marginal is not None
    return run, model.marginal


def _headline(time: Periods, ead: Floats) -> int:
    """The period of the first year with the highest EAD. It is the first, unless more is drawn."""
    return int(ead[: time.start[0].searchsorted(1 - SAME_DAY)].argmax())


def _spread_out(axis: Floats, periods: Ints, headline: int) -> Ints:
    """`headline` if it is among `periods`, and a few more that are evenly spread along `axis`, in its order."""
    _, distinct = np.unique(axis[periods], return_index=True)
    ranks = np.linspace(0, distinct.size - 1, min(_STATES, distinct.size)).round().astype(np.int64)
    chosen = np.union1d(periods[distinct[ranks]], periods[periods == headline])
    return chosen[np.argsort(axis[chosen])]


def _same(given: float | str, known: float | str) -> bool:
    if isinstance(given, str) and isinstance(known, str):
        return (agency_notch(given) or normalise_rating(given)) == (agency_notch(known) or normalise_rating(known))
    return bool(np.isclose(given, known, rtol=1e-9, atol=0))
