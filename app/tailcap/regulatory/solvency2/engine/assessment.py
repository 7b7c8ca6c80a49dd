"""Applies the standard formula to one table of holdings under one regime."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.engine import aggregation, default_risk, interest
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode
from tailcap.regulatory.solvency2.engine.concentration import ConcentrationRisk, concentration_risk
from tailcap.regulatory.solvency2.engine.holdings import DEBT, HoldingArrays, read_holdings
from tailcap.regulatory.solvency2.engine.interest import InterestRisk, RateInputs, RatePositions
from tailcap.regulatory.solvency2.engine.issuers import Issuers, read_issuers
from tailcap.regulatory.solvency2.engine.market import PriceRisk, currency_risk, price_risk
from tailcap.regulatory.solvency2.engine.spread import SpreadRisk, spread_risk
from tailcap.regulatory.solvency2.rules.structure import Solvency2Rules
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters
from tailcap.regulatory.trace import RuleTrace

_SECONDS_A_ROW = 1e-6
_SECONDS_A_PAYMENT = 3e-7
_SECONDS_A_PAIR_OF_PDS = 1e-8


@dataclass(frozen=True, kw_only=True)
class Solvency2Assessment:
    """The validated holdings, each placed in its modules. No input error can arise after this."""

    parameters: Solvency2Parameters
    rates: RateInputs
    rules: Solvency2Rules
    trace: RuleTrace
    holdings: HoldingArrays
    issuers: Issuers
    spread: SpreadRisk
    prices: PriceRisk
    counterparties: default_risk.CounterpartyExposures
    type1_names: default_risk.Type1Names
    rate_positions: RatePositions | None

    def estimate_seconds(self) -> float:
        """Estimate the time that `compute_capital` takes on one core."""
        payments = 0 if self.rate_positions is None else int(self.rate_positions.payments.sum())
        pairs = np.unique(self.type1_names.pd).size ** 2
        return _SECONDS_A_ROW * len(self.holdings) + _SECONDS_A_PAYMENT * payments + _SECONDS_A_PAIR_OF_PDS * pairs


@dataclass(frozen=True, kw_only=True)
class SolvencyCapital:
    """The SCR as a tree of modules, with the details that the run's tables show."""

    assessment: Solvency2Assessment
    scr: ChargeNode
    nodes: dict[str, ChargeNode]
    """The covered nodes of the tree, by name."""
    net_bscr: float
    interest: InterestRisk
    concentration: ConcentrationRisk
    counterparties: pl.DataFrame
    currencies: pl.DataFrame
    currency_position: Floats

    def charge(self, name: str) -> float:
        """Return the charge of a node, or 0 if it is not covered."""
        return self.nodes.get(name, ChargeNode(name)).charge

    def solvency_ratio(self) -> float | None:
        """Return own funds divided by the SCR, or None without own funds or without an SCR."""
        own_funds = self.assessment.parameters.own_funds
        return None if own_funds is None or self.scr.charge < 1e-9 else own_funds / self.scr.charge


def assess(
    portfolio: Portfolio, parameters: Solvency2Parameters, rates: RateInputs, rules: Solvency2Rules, trace: RuleTrace
) -> Solvency2Assessment:
    """Place each holding in its modules under one regime. Raise InputError if any holding is invalid."""
    holdings = read_holdings(portfolio, parameters.cic_routing, rules.spread, trace)
    issuers = read_issuers(holdings, parameters.substitute_guarantors)
    loans = default_risk.type2_loans(holdings, rules.counterparty_default, trace)
    # A row shows the first rule that takes it, so a derivative's market risk comes before its counterparty's.
    spread = spread_risk(holdings, issuers, holdings.assets(*DEBT) & ~(loans.defaulted | loans.mortgage), rules, trace)
    prices = price_risk(holdings, parameters.symmetric_adjustment, rules.market, trace)
    counterparties = default_risk.counterparty_exposures(holdings, issuers, loans, rules, trace)
    positions = interest.rate_positions(holdings, rates, rules.interest, trace)
    if rates.liabilities and (risk := rules.market.unsourced_liability_risk):
        message = f"This regime charges liabilities for {risk}, and no source was found for its figures."
        remedy = "Leave the liabilities out, or use another regime."
        trace.diagnostics.error("unsourced_rule", message, parameter="liabilities", remedy=remedy)
    trace.diagnostics.raise_errors()
    return Solvency2Assessment(
        parameters=parameters,
        rates=rates,
        rules=rules,
        trace=trace,
        holdings=holdings,
        issuers=issuers,
        spread=spread,
        prices=prices,
        counterparties=counterparties,
        type1_names=default_risk.type1_names(holdings, counterparties),
        rate_positions=positions,
    )


def compute_capital(assessment: Solvency2Assessment, job: Job) -> SolvencyCapital:
    """Calculate each module, and aggregate them to the SCR."""
    holdings, rules, trace = assessment.holdings, assessment.rules, assessment.trace
    parameters, prices = assessment.parameters, assessment.prices
    rates = interest.interest_risk(holdings, assessment.rate_positions, assessment.rates.liabilities, job.part(0, 0.6))
    owed = dict(rates.liabilities.select("currency", "value").iter_rows())
    currency, currencies, currency_position = currency_risk(holdings, owed, rules.market, trace)
    exposed = assessment.spread.debt | prices.assets
    issuers, assets = assessment.issuers, parameters.total_assets
    concentration = concentration_risk(holdings, issuers, exposed, assets, rules.concentration, trace)
    shocked = [rates.module, prices.equity, prices.property, assessment.spread.to_module()]
    matrix = rules.market.correlation_rates_up if rates.binding == "up" else rules.market.correlation_rates_down
    correlation = trace.use(matrix, aggregation.needs_correlation([*shocked, currency]))  # concentration's are all 0
    market = aggregation.correlate_charges("market", [*shocked, concentration.module, currency], correlation)
    default, counterparties = default_risk.default_module(
        holdings, assessment.counterparties, assessment.type1_names, rules.counterparty_default, trace, job.part(0.6, 1)
    )
    scr, net_bscr = aggregation.aggregate_scr(market, default, parameters, rules.scr, trace)
    return SolvencyCapital(
        assessment=assessment,
        scr=scr,
        nodes={node.name: node for node, _, _ in scr.traverse()},
        net_bscr=net_bscr,
        interest=rates,
        concentration=concentration,
        counterparties=counterparties,
        currencies=currencies,
        currency_position=currency_position,
    )
