"""Expected losses on each loan's schedule, under each scenario.

A default in a payment period costs LGD times the balance at the period's start, and is discounted from the payment
date that ends it (Selementová 2009, equation 28).
"""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.core.job import Job
from tailcap.credit.schedules import ANNUITY, Schedules
from tailcap.credit.term_structures import hazard_of
from tailcap.credit.vasicek import pd_given_factor
from tailcap.impairment.kernels.periods import (
    BalanceArrays,
    HazardArrays,
    ProtectionArrays,
    RepaymentArrays,
    expected_losses,
)
from tailcap.impairment.schemas import ProvisionScenario
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.default_risk import DefaultRisk
from tailcap.portfolio.protection import Protection

BASE_SCENARIO = ProvisionScenario(name="base", weight=1)

_BLOCK = 4096
_SECONDS_PER_PERIOD = 4e-9
_SECONDS_PER_YEAR = 4e-8


@dataclass(frozen=True, eq=False)
class LoanContracts:
    """Each row's balance, repayment schedule and discount rate."""

    schedules: Schedules
    drawn: Floats
    prepayment_rate: Floats
    termless: Bools
    """The rows with no maturity. Their schedule is one payment after a year."""
    effective_rate: Floats
    """The effective interest rate, or 0 where there is none."""
    contract_value: Floats
    """The present value of what is due, where there are a carrying amount and both rates; else NaN."""


@dataclass(frozen=True, eq=False)
class LossProjection:
    """The inputs of the expected losses. Its arrays have one entry for each row of the portfolio."""

    rows: Ints
    """The rows whose losses are projected."""
    contracts: LoanContracts
    risk: DefaultRisk
    commitment: Floats
    horizon: float
    scenarios: tuple[ProvisionScenario, ...] = (BASE_SCENARIO,)
    correlation: Floats | None = None
    """The asset correlations, which are needed if a scenario has a `factor`."""
    protection: Protection | None = None

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        terms = self.contracts.schedules[self.rows]
        years = _count_shocked_years(self.scenarios, terms.maturity.max(initial=0))
        each = terms.payments.sum() * _SECONDS_PER_PERIOD + self.rows.size * years * _SECONDS_PER_YEAR
        return float(each * (len(self.scenarios) + 1))


@dataclass(frozen=True, eq=False)
class ProjectedLosses:
    """Expected losses at an LGD of 1, as rows × scenarios. A row that was not projected has 0."""

    within_horizon: Floats
    lifetime: Floats
    lifetime_pd: Floats


def project_losses(projection: LossProjection, job: Job) -> ProjectedLosses:
    """Compute the expected losses and the lifetime PD of each row under each scenario."""
    figures = np.zeros((3, projection.commitment.size, len(projection.scenarios)))
    starts = range(0, projection.rows.size, _BLOCK)
    for start, part in zip(starts, job.map(_project_block, projection, starts), strict=True):
        figures[:, projection.rows[start : start + _BLOCK]] = part
        job.progress(start / projection.rows.size)
    return ProjectedLosses(*figures)


def _project_block(projection: LossProjection, start: int) -> Floats:
    at, loans = projection.rows[start : start + _BLOCK], projection.contracts
    terms, risk = loans.schedules[at], projection.risk[at]
    hazards = risk.yearly_hazards(_count_shocked_years(projection.scenarios, terms.maturity.max()))
    multipliers = np.ones((at.size, len(projection.scenarios), hazards.shape[1] + 1))
    for position, scenario in enumerate(projection.scenarios):
        years = _count_shocked_years((scenario,), hazards.shape[1])
        pd = _scenario_pd(-np.expm1(-hazards[:, :years]), scenario, projection.correlation, at)
        multipliers[:, position, :years] = _hazard(pd) / np.maximum(hazards[:, :years], 1e-200)
    commitment, curves = projection.commitment[at], risk.curves
    balances = BalanceArrays(loans.drawn[at], commitment, loans.effective_rate[at], loans.prepayment_rate[at])
    hazard = HazardArrays(curves.times, np.ascontiguousarray(curves.hazards), curves.curve, curves.scale, risk.age)
    found, none = projection.protection, np.zeros(at.size)
    cover = ProtectionArrays(
        *(none if found is None else getattr(found, name)[at] for name in ProtectionArrays._fields)
    )
    return expected_losses(repayment_arrays(terms), balances, cover, hazard, multipliers, float(projection.horizon))


def _count_shocked_years(scenarios: tuple[ProvisionScenario, ...], longest_term: float) -> int:
    """Return how many of the first years have a PD that some scenario changes."""

    def years(scenario: ProvisionScenario) -> float:
        if isinstance(scenario.pd_multiplier, tuple):
            return max(len(scenario.pd_multiplier), len(scenario.factor))
        return len(scenario.factor) if scenario.pd_multiplier == 1 else math.inf

    return math.ceil(min(max(map(years, scenarios)), longest_term))


def _scenario_pd(pd: Floats, scenario: ProvisionScenario, correlation: Floats | None, at: Ints) -> Floats:
    """Return each year's PD given the factor (Vasicek), times the multiplier, as loans × years."""
    if correlation is not None and (factor := np.array(scenario.factor[: pd.shape[1]])).size:
        pd[:, : factor.size] = pd_given_factor(pd[:, : factor.size], correlation[at, None], factor)
    if isinstance(scenario.pd_multiplier, tuple):
        multiplier = scenario.pd_multiplier[: pd.shape[1]]
        pd[:, : len(multiplier)] *= multiplier
    else:
        pd *= scenario.pd_multiplier
    return np.minimum(pd, 1)


def _hazard(pd: Floats) -> Floats:
    """Return −log(1 − pd), which is exact for a small PD and finite for a certain default."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-pd), hazard_of(np.zeros(1)))


def repayment_arrays(terms: Schedules) -> RepaymentArrays:
    """Convert schedules to the arrays that the kernels read."""
    annuity_rate = np.where(terms.kind == ANNUITY, np.maximum(terms.rate / terms.frequency, -0.99), 0)
    maturity, frequency, balloon = map(np.array, (terms.maturity, terms.frequency, terms.balloon))
    return RepaymentArrays(maturity, frequency, terms.payments, terms.repayments, annuity_rate, balloon)
