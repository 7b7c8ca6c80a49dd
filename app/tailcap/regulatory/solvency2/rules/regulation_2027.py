"""What Delegated Regulation 2026/269 changes, from 30 January 2027."""

from dataclasses import replace

from tailcap.core.rules import Rule
from tailcap.credit.countries import EEA_OR_OECD
from tailcap.regulatory.solvency2.rules.regulation_2015 import REGULATION_2015 as BEFORE
from tailcap.regulatory.solvency2.rules.structure import (
    DefaultedLoans,
    InterestRules,
    LgdTerms,
    RateShock,
    bands,
    by_step,
    by_year,
    market_correlation,
    per_year,
)


def _amended(article: str) -> str:
    return f"Article {article}, as amended by Regulation 2026/269"


_STS_SENIOR = by_step(
    bands(0.7, (3.5, 0.5), (6, 0.5), (8.5, 0.5), (11, 0.5)),
    bands(0.9, (4.5, 0.6), (7.5, 0.5), (10, 0.5), (12.5, 0.5)),
    bands(1.4, (7, 0.7), (10.5, 0.5), (13, 0.5), (15.5, 0.5)),
    bands(2.5, (12.5, 1.5), (20, 1), (25, 1), (30, 0.5)),
    bands(4.5, (22.5, 2.5), (35, 1.8), (44, 0.5), (46.5, 0.5)),
    bands(7.5, (37.5, 4.2), (58.5, 0.5), (61, 0.5), (63.5, 0.5)),
)
_STS_NON_SENIOR = by_step(
    bands(2, (9.8, 1.1), (15.3, 1.1), (20.8, 1.1), (26.3, 1.1)),
    bands(2.6, (12.8, 1.4), (19.8, 1.1), (25.3, 1.1), (30.8, 1.1)),
    bands(4, (20.2, 2), (30.2, 1.4), (37.2, 1.4), (44.2, 1.4)),
    bands(7.1, (35.3, 4.2), (56.3, 2.9), (70.8, 2.9), (85.3, 1.5)),
    bands(12.7, (63.5, 7.3), (100, 0)),
    bands(21.3, (100, 0)),
)
_SPREAD = replace(
    BEFORE.spread,
    tables=replace(
        BEFORE.spread.tables,
        sts_senior=Rule(_STS_SENIOR, _amended("178(3)"), "second_hand"),
        sts_non_senior=Rule(_STS_NON_SENIOR, _amended("178(4)"), "second_hand"),
        sts_non_senior_unrated=Rule({"unrated": _STS_SENIOR["5"]}, _amended("178(6)"), "second_hand"),
        non_sts_senior=Rule(per_year(2.7, 3.3, 4.4, 7.5, 14.3, 23.5, 100), _amended("178(8)-(9)"), "second_hand"),
        non_sts_non_senior=Rule(per_year(7.4, 9, 12, 18.8, 38.9, 63.8, 100), _amended("178(8a)-(9)"), "second_hand"),
        covered=Rule(
            BEFORE.spread.tables.covered.value,
            "Article 180(1), kept from 2015 since the consolidated text of 2027 is reported to lack the table",
            "second_hand",
        ),
    ),
    sts_ratings=Rule(1, _amended("6")),
)

_CONCENTRATION = replace(
    BEFORE.concentration,
    sovereign_gain_from=Rule(2, _amended("182(5)"), "second_hand"),
    regional_factor=None,
    regional_step=Rule(1, _amended("182(5a)-(5b)"), "second_hand"),
)

_DEFAULT = replace(
    BEFORE.counterparty_default,
    contracts=replace(
        BEFORE.counterparty_default.contracts,
        pledged_reinsurance=Rule(
            replace(BEFORE.counterparty_default.contracts.pledged_reinsurance.value, f=0.9),
            _amended("192(2)"),
            "second_hand",
        ),
        repo=Rule(
            LgdTerms(share=1, mitigation=0, collateral=1, f=1, risk_adjusted=True), _amended("192"), "second_hand"
        ),
        default_fund=Rule(
            LgdTerms(share=0.18, mitigation=0, collateral=0, f=1, risk_adjusted=True), _amended("192"), "second_hand"
        ),
    ),
    mortgage_limit_eur=Rule(1_350_000, _amended("191(4)"), "second_hand"),
    mortgage_lgd_floor=Rule(0.05, _amended("192(4)"), "second_hand"),
    defaulted_loans=Rule(DefaultedLoans(lgd_floor=0.36, charge=1), _amended("192(4a) and 202"), "second_hand"),
    default_fund_pd=Rule(0.00002, _amended("199(12)"), "second_hand"),
)

# At 1 to 50 years, ten to a line.
_RELATIVE_UP = (
    *(61, 53, 49, 46, 45, 41, 37, 34, 32, 30),
    *(30, 30, 30, 29, 28, 28, 27, 26, 26, 25),
    *(25, 24, 24, 23, 22, 22, 21, 21, 20, 20),
    *(20, 20, 20, 20, 20, 20, 21, 21, 21, 21),
    *(21, 21, 21, 21, 21, 21, 21, 21, 21, 21),
)
_ABSOLUTE_UP = (
    *(2.14, 1.86, 1.72, 1.61, 1.58, 1.44, 1.30, 1.19, 1.12, 1.05),
    *(1.05, 1.05, 1.05, 1.02, 0.98, 0.98, 0.95, 0.91, 0.91, 0.88),
    *(0.87, 0.85, 0.82, 0.80, 0.78, 0.76, 0.74, 0.72, 0.70, 0.69),
    *(0.70, 0.71, 0.71, 0.71, 0.71, 0.72, 0.72, 0.72, 0.73, 0.73),
    *(0.74, 0.74, 0.75, 0.75, 0.75, 0.75, 0.75, 0.74, 0.74, 0.73),
)
_RELATIVE_DOWN = (
    *(58, 51, 44, 40, 40, 38, 37, 38, 39, 40),
    *(41, 42, 43, 44, 45, 47, 48, 49, 49, 50),
    *(49, 50, 51, 51, 52, 52, 53, 53, 53, 53),
    *(53, 53, 54, 54, 54, 54, 55, 55, 56, 57),
    *(57, 58, 59, 61, 62, 62, 63, 64, 64, 65),
)
_ABSOLUTE_DOWN = (
    *(1.16, 0.99, 0.83, 0.74, 0.71, 0.67, 0.63, 0.62, 0.61, 0.61),
    *(0.60, 0.60, 0.59, 0.58, 0.57, 0.56, 0.55, 0.54, 0.52, 0.50),
    *(0.49, 0.49, 0.48, 0.48, 0.47, 0.46, 0.45, 0.44, 0.42, 0.41),
    *(0.40, 0.39, 0.37, 0.36, 0.35, 0.34, 0.33, 0.32, 0.31, 0.30),
    *(0.29, 0.28, 0.27, 0.26, 0.25, 0.23, 0.22, 0.21, 0.19, 0.18),
)
_INTEREST = InterestRules(
    up=Rule(
        RateShock(
            relative=by_year(_RELATIVE_UP, (90, 20)),
            absolute=by_year(_ABSOLUTE_UP, (60, 0)),
            least_move=None,
            floor=None,
        ),
        _amended("166"),
    ),
    down=Rule(
        RateShock(
            relative=by_year(_RELATIVE_DOWN, (90, 20)),
            absolute=by_year(_ABSOLUTE_DOWN, (60, 0)),
            least_move=None,
            floor=by_year([], (7, -1.25), (20, -0.893)),
        ),
        _amended("167"),
    ),
    ultimate_rate_shift=Rule(0.0015, _amended("166(2a) and 167(2a)"), "second_hand"),
)

_MARKET = replace(
    BEFORE.market,
    long_term_countries=Rule(tuple(sorted(EEA_OR_OECD)), "Directive 2009/138/EC, Article 105a", "memory"),
    symmetric_adjustment_bound=Rule(0.13, _amended("172(4)")),
    correlation_rates_down=Rule(market_correlation(equity_and_property=0.5, spread=0.25), _amended("164(3)")),
)

REGULATION_2027 = replace(
    BEFORE,
    spread=_SPREAD,
    concentration=_CONCENTRATION,
    counterparty_default=_DEFAULT,
    interest=_INTEREST,
    market=_MARKET,
)
