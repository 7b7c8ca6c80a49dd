"""The counterparty default charge (Articles 189 and 200 to 202)."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by
from tailcap.regulatory.solvency2.aggregation import ChargeNode, correlate_charges, needs_correlation
from tailcap.regulatory.solvency2.counterparties import CounterpartyExposures
from tailcap.regulatory.solvency2.holdings import HoldingArrays
from tailcap.regulatory.solvency2.rules import DefaultRules
from tailcap.regulatory.trace import RuleTrace

_CELLS_AT_A_TIME = 2**20


@dataclass(frozen=True, kw_only=True)
class Type1Names:
    """The single names with type 1 exposures: LGDs added, and PDs weighted by LGD (Articles 190 and 199(1))."""

    rows: Ints
    name_of_row: Ints
    names: Ints
    lgd: Floats
    pd: Floats


def type1_names(holdings: HoldingArrays, exposures: CounterpartyExposures) -> Type1Names:
    """Aggregate the type 1 exposures by single name."""
    rows = np.flatnonzero(exposures.type1_lgd > 0)
    names, name = np.unique(holdings.name[rows], return_inverse=True)
    own_lgd, own_pd = exposures.type1_lgd[rows], exposures.pd[rows]
    lgd = totals_by(name, own_lgd, names.size)
    # Measured from the name's lowest PD, so that a name with one PD keeps it to the last digit.
    lowest = np.ones(names.size)
    np.minimum.at(lowest, name, own_pd)
    pd = lowest + totals_by(name, own_lgd * (own_pd - lowest[name]), names.size) / np.where(lgd > 0, lgd, 1)
    return Type1Names(rows=rows, name_of_row=name, names=names, lgd=lgd, pd=pd)


def default_risk(
    holdings: HoldingArrays,
    exposures: CounterpartyExposures,
    names: Type1Names,
    rules: DefaultRules,
    trace: RuleTrace,
    job: Job,
) -> tuple[ChargeNode, pl.DataFrame]:
    """Return the counterparty default module, and a table of its type 1 single names by falling LGD."""
    by_name = _type1_shares(names, rules, trace, job)
    by_row = np.zeros(len(holdings))
    per_unit = by_name / np.where(names.lgd > 0, names.lgd, 1)
    by_row[names.rows] = exposures.type1_lgd[names.rows] * per_unit[names.name_of_row]
    parts = (
        ChargeNode("default_type1", total(by_name), bool(exposures.type1.any()), rows=by_row),
        ChargeNode(
            "default_type2",
            total(exposures.type2_charge[exposures.type2]),
            bool(exposures.type2.any()),
            rows=exposures.type2_charge,
        ),
    )
    correlation = trace.use(rules.correlation, needs_correlation(parts))
    first_row = np.unique(names.name_of_row, return_index=True)[1]
    table = pl.DataFrame(
        {
            "name": holdings.names.gather(names.names),
            "group_name": holdings.portfolio.text("group_name").gather(names.rows[first_row]),
            "lgd": names.lgd,
            "pd": names.pd,
            "charge": by_name,
        }
    )
    module = correlate_charges("counterparty_default", parts, ((1, correlation), (correlation, 1)))
    return module, table.sort("lgd", "name", descending=[True, False])


def _type1_shares(names: Type1Names, rules: DefaultRules, trace: RuleTrace, job: Job) -> Floats:
    """Return each single name's Euler share of the type 1 charge."""
    if not names.lgd.size:
        return names.lgd
    shares = variance_shares(names.lgd, names.pd, trace.use(rules.variance_gamma), job)
    deviation, all_lgd = math.sqrt(total(shares)), total(names.lgd)
    for band in trace.use(rules.deviation_bands):
        if deviation <= band.share * all_lgd:
            return band.multiple * shares / (deviation or 1)
    return names.lgd


def variance_shares(lgd: Floats, pd: Floats, gamma: float, job: Job) -> Floats:
    """Return the variance of Article 201 by single name. The double sum over distinct PDs includes its diagonal."""
    pds, grade = np.unique(pd, return_inverse=True)
    spread = pds * (1 - pds)
    weighted = spread * totals_by(grade, lgd, pds.size)
    between = np.zeros(pds.size)
    height = max(_CELLS_AT_A_TIME // pds.size, 1)
    # A PD of 0 adds nothing, and would make the diagonal 0/0.
    for start in range(int(pds[0] == 0), pds.size, height):
        job.progress(start / pds.size)
        own = pds[start : start + height, np.newaxis]
        between[start : start + height] = (weighted / ((1 + gamma) * (own + pds) - own * pds)).sum(axis=1)
    within = (1 + 2 * gamma) * spread / (2 + 2 * gamma - pds)
    shares: Floats = lgd * ((spread * between)[grade] + within[grade] * lgd)
    return shares
