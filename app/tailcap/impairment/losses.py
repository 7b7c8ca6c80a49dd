"""Expected losses on each loan's schedule, under each scenario.

A default in a payment period costs LGD times the balance at the period's start, and is discounted from the payment
date that ends it (Selementová 2009, equation 28).
"""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.core.job import Job
from tailcap.credit.term_structures import hazard_of
from tailcap.credit.vasicek import pd_given_factor
from tailcap.impairment.kernels.periods import Hazard, Holding, expected_losses
from tailcap.impairment.loans import Loans, repayment
from tailcap.impairment.parameters import ProvisionScenario
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.default_risk import DefaultRisk

UNCHANGED = ProvisionScenario(name="base", weight=1)

_BLOCK = 4096
_SECONDS_A_PERIOD = 4e-9
_SECONDS_A_YEAR = 4e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class Walk:
    """Arrays have one entry for each row of the portfolio."""

    rows: Ints
    """The rows to walk."""
    loans: Loans
    risk: DefaultRisk
    drawn: Floats
    commitment: Floats
    prepayment_rate: Floats
    horizon: float
    scenarios: tuple[ProvisionScenario, ...] = (UNCHANGED,)
    correlation: Floats | None = None
    """Needed if a scenario has a `factor`."""

    @property
    def cost(self) -> float:
        terms = self.loans.schedules[self.rows]
        years = _shaped_years(self.scenarios, terms.maturity.max(initial=0))
        each = terms.payments.sum() * _SECONDS_A_PERIOD + self.rows.size * years * _SECONDS_A_YEAR
        return float(each * (len(self.scenarios) + 1))


@dataclass(frozen=True, eq=False)
class Losses:
    """Rows × scenarios, at an LGD of 1. A row that was not walked has 0."""

    within_horizon: Floats
    lifetime: Floats
    lifetime_pd: Floats


def losses(walk: Walk, job: Job) -> Losses:
    figures = np.zeros((3, walk.drawn.size, len(walk.scenarios)))
    starts = range(0, walk.rows.size, _BLOCK)
    for start, part in zip(starts, job.map(_block, walk, starts), strict=True):
        figures[:, walk.rows[start : start + _BLOCK]] = part
        job.progress(start / walk.rows.size)
    return Losses(*figures)


def _block(walk: Walk, start: int) -> Floats:
    at = walk.rows[start : start + _BLOCK]
    terms, risk = walk.loans.schedules[at], walk.risk[at]
    hazards = risk.yearly_hazards(_shaped_years(walk.scenarios, terms.maturity.max()))
    multipliers = np.ones((at.size, len(walk.scenarios), hazards.shape[1] + 1))
    for place, scenario in enumerate(walk.scenarios):
        years = _shaped_years((scenario,), hazards.shape[1])
        pd = _scenario_pd(-np.expm1(-hazards[:, :years]), scenario, walk.correlation, at)
        multipliers[:, place, :years] = _hazard(pd) / np.maximum(hazards[:, :years], 1e-200)
    held = Holding(walk.drawn[at], walk.commitment[at], walk.loans.effective_rate[at], walk.prepayment_rate[at])
    curves = risk.curves
    hazard = Hazard(curves.times, np.ascontiguousarray(curves.hazards), curves.curve, curves.scale, risk.age)
    return expected_losses(repayment(terms), held, hazard, multipliers, float(walk.horizon))


def _shaped_years(scenarios: tuple[ProvisionScenario, ...], longest_term: float) -> int:
    """How many of the first years have a PD that some scenario changes."""

    def years(scenario: ProvisionScenario) -> float:
        if isinstance(scenario.pd_multiplier, tuple):
            return max(len(scenario.pd_multiplier), len(scenario.factor))
        return len(scenario.factor) if scenario.pd_multiplier == 1 else math.inf

    return math.ceil(min(max(map(years, scenarios)), longest_term))


def _scenario_pd(pd: Floats, scenario: ProvisionScenario, correlation: Floats | None, at: Ints) -> Floats:
    """Loans × years: each year's PD given the factor (Vasicek), and then times the multiplier."""
    if correlation is not None and (factor := np.array(scenario.factor[: pd.shape[1]])).size:
        pd[:, : factor.size] = pd_given_factor(pd[:, : factor.size], correlation[at, None], factor)
    if isinstance(scenario.pd_multiplier, tuple):
        multiplier = scenario.pd_multiplier[: pd.shape[1]]
        pd[:, : len(multiplier)] *= multiplier
    else:
        pd *= scenario.pd_multiplier
    return np.minimum(pd, 1)


def _hazard(pd: Floats) -> Floats:
    """−log(1 − pd), exact for a small PD and finite for a certain default."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-pd), hazard_of(np.zeros(1)))
