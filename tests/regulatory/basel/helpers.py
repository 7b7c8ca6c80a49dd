"""Helpers that calculate one row, and random portfolios that use every feature."""

import random
from math import exp, log, sqrt
from statistics import NormalDist

from tests.support import run

REGIMES = ["basel2", "crr", "basel3", "crr3"]
EU = ["crr", "crr3"]
OLDER, NEWER = REGIMES[:2], REGIMES[2:]
AS_OF = "2026-12-31"


def reference_k(pd, lgd, maturity, correlation=None, slope_pd=None):
    """Basel II, paragraph 272, as printed."""
    normal, weight = NormalDist(), (1 - exp(-50 * pd)) / (1 - exp(-50))
    r = correlation or 0.12 * weight + 0.24 * (1 - weight)
    b = (0.11852 - 0.05478 * log(slope_pd or pd)) ** 2
    stressed = normal.cdf((1 - r) ** -0.5 * normal.inv_cdf(pd) + sqrt(r / (1 - r)) * normal.inv_cdf(0.999))
    return (lgd * stressed - pd * lgd) * (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)


def calculate_run(name, regime, exposures, **request):
    return run(name, {"regime": regime, "as_of": AS_OF, "exposures": exposures, **request})


def rows_of(name, regime, exposures, **request):
    return calculate_run(name, regime, exposures, **request).tables["rows"].to_dicts()


def corporate(**columns):
    return {"exposure_class": "corporate", "ead": 1000.0, **columns}


def modelled(**columns):
    return corporate(**{"pd": 0.01, "lgd": 0.45, "maturity": 2.5, **columns})


def irb_row(regime, request=None, **columns):
    return rows_of("irb", regime, [modelled(**columns)], **(request or {}))[0]


def standardised_row(regime, request=None, **columns):
    return rows_of("standardised", regime, [corporate(**columns)], **(request or {}))[0]


def weights(regime, exposures, **request):
    """The standardised weights of corporate rows with these changes, in per cent."""
    rows = rows_of("standardised", regime, [corporate(**each) for each in exposures], **request)
    return [round(100 * row["risk_weight"], 6) for row in rows]


RATINGS = ["AA", "A", "BBB", "BB", "B", "CCC", None]
PROTECTION = ("collateral_", "guarantee_", "guarantor_", "double_default")


def random_collateral(rng, size, mortgaged=True):
    """Property as collateral takes the place of a row's `property_value`, so it is no further protection."""
    kinds = ["cash", "gold", "sovereign_bond", "bank_bond", "corporate_bond", "main_index_equity", "listed_equity"]
    return {
        "collateral_type": rng.choice([*kinds, "receivables", "physical", "physical" if mortgaged else "property"]),
        "collateral_value": size * rng.choice([0.1, 0.5, 1, 2.5]),
        "collateral_currency": rng.choice(["EUR", "EUR", "USD"]),
        "collateral_rating": rng.choice(RATINGS),
        "collateral_country": "FR",
        "collateral_maturity": rng.choice([0.2, 2, 12, 40]),
        "collateral_original_maturity": 40,
    }


def random_guarantee(rng, size):
    return {
        "guarantee_amount": size * rng.choice([0.2, 0.7, 1.5]),
        "guarantee_type": rng.choice(["guarantee", "credit_derivative_without_restructuring"]),
        "guarantee_currency": rng.choice(["EUR", "EUR", "USD"]),
        "guarantee_maturity": rng.choice([None, 1.5, 40]),
        "guarantor_class": rng.choice(["sovereign", "institution", "corporate", "public_sector"]),
        "guarantor_country": rng.choice(["DE", "BR"]),
        "guarantor_rating": rng.choice(RATINGS),
        "guarantor_pd": rng.choice([None, 0.0001, 0.002, 0.08]),
        "double_default": rng.random() < 0.3,
    }


def random_portfolio(seed, size=40):
    rng = random.Random(seed)
    return [_random_row(rng, at) for at in range(size)]


def _random_row(rng, at):
    kind = rng.choice(
        ["corporate"] * 5
        + ["retail_mortgage", "retail_other"] * 2
        + ["sovereign", "institution", "public_sector", "retail_qrre", "equity", "other"]
    )
    size = rng.choice([1e3, 1e5, 3e6]) * rng.uniform(0.5, 1.5)
    drawn = size * rng.choice([1, 1, 0.6, 0])
    row = {
        "id": f"e{at}",
        "obligor_id": f"o{rng.randrange(25)}",
        "exposure_class": kind,
        "approach": rng.choice(["standardised", "foundation", "advanced"] + ["slotting"] * (kind == "corporate")),
        "slot": rng.choice(["strong", "good", "weak"]),
        "country": rng.choice(["DE", "US", "BR"]),
        "rating": None if kind.startswith("retail") else rng.choice(RATINGS),
        "drawn": drawn,
        "undrawn": size - drawn,
        "facility": rng.choice(["commitment", "trade", "cancellable", "credit_substitute"]),
        "ccf": rng.choice([None, 0.05, 0.9]),
        "pd": rng.choice([0, 0.0002, 0.004, 0.03, 0.25]),
        "lgd": rng.choice([0.02, 0.2, 0.6]),
        "maturity": rng.choice([0.2, 3, 8]),
        "original_maturity": 10,
        "seniority": rng.choice(["senior"] * 5 + ["subordinated"]),
        "turnover": rng.choice([None, None, 8e6, 9e8]) if kind in ("corporate", "retail_other") else None,
        "infrastructure": rng.random() < 0.15,
        "defaulted": rng.random() < 0.12,
        "elbe": 0.3,
        "provisions": size * rng.choice([0, 0, 0.05, 0.3]),
        "exposure_haircut": rng.choice([None] * 5 + [0.1]),
        "collateral_method": rng.choice(["comprehensive", "comprehensive", "simple"]),
        "income_currency": rng.choice(["EUR", "EUR", "CHF"]),
    }
    if kind == "retail_mortgage" or (kind == "corporate" and rng.random() < 0.3):
        row |= {
            "property_type": rng.choice(["residential", "commercial"]),
            "property_value": size * rng.choice([0.9, 1.4, 3]),
            "rent_dependent": rng.random() < 0.3,
            "prior_liens": size * rng.choice([0, 0, 0.2]),
        }
    if rng.random() < 0.5:
        row |= random_collateral(rng, size, "property_value" in row)
    if rng.random() < 0.4:
        row |= random_guarantee(rng, size)
    return row


def random_protections(seed, portfolio):
    """A second table in which protections are shared, and exposures have several."""
    rng, records = random.Random(seed), []
    for at in range(15):
        terms = rng.choice([random_collateral, random_guarantee])(rng, rng.choice([1e4, 1e6]))
        records += [{"protection_id": f"p{at}", "exposure_id": row["id"], **terms} for row in rng.sample(portfolio, 4)]
    return records
