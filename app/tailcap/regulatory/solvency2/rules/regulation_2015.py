"""Delegated Regulation 2015/35, as amended up to 2024."""

from dataclasses import replace

from tailcap.core.rules import Rule
from tailcap.credit.countries import EEA
from tailcap.regulatory.solvency2.rules import structure

# Step 4 jumps by 0.1 at 20 years: the amendment that corrected step 1 printed 46.6.
_BOND = structure.by_step(
    structure.bands(0.9, (4.5, 0.5), (7, 0.5), (9.5, 0.5), (12, 0.5)),
    structure.bands(1.1, (5.5, 0.6), (8.5, 0.5), (11, 0.5), (13.5, 0.5)),
    structure.bands(1.4, (7, 0.7), (10.5, 0.5), (13, 0.5), (15.5, 0.5)),
    structure.bands(2.5, (12.5, 1.5), (20, 1), (25, 1), (30, 0.5)),
    structure.bands(4.5, (22.5, 2.5), (35, 1.8), (44, 0.5), (46.6, 0.5)),
    structure.bands(7.5, (37.5, 4.2), (58.5, 0.5), (61, 0.5), (63.5, 0.5)),
)
_UNRATED = tuple(
    band for band in structure.bands(3, (15, 1.7), (23.5, 1.2), (29.5, 1.2), (35.5, 0.5)) if band.lower != 15
)
# This table was not amended with the bonds', so step 2 drops by 0.1 at 10 years.
_OTHER_SOVEREIGN = structure.by_step(
    structure.bands(0),
    structure.bands(0),
    structure.bands(1.1, (5.5, 0.6), (8.4, 0.5), (10.9, 0.5), (13.4, 0.5)),
    _BOND["2"],
    _BOND["3"],
    structure.bands(4.5, (22.5, 2.5), (35, 1.8), (44, 0.5), (46.5, 0.5)),
)
_INFRASTRUCTURE = structure.by_step(
    structure.bands(0.64, (3.2, 0.36), (5, 0.36), (6.8, 0.36), (8.6, 0.36)),
    structure.bands(0.78, (3.9, 0.43), (6.05, 0.36), (7.85, 0.36), (9.65, 0.36)),
    structure.bands(1, (5, 0.5), (7.5, 0.36), (9.3, 0.36), (11.1, 0.36)),
    structure.bands(1.67, (8.35, 1), (13.35, 0.67), (16.7, 0.67), (20.05, 0.36)),
)
_INFRASTRUCTURE_CORPORATE = structure.by_step(
    structure.bands(0.68, (3.38, 0.38), (5.25, 0.38), (7.13, 0.38), (9, 0.38)),
    structure.bands(0.83, (4.13, 0.45), (6.38, 0.38), (8.25, 0.38), (10.13, 0.38)),
    structure.bands(1.05, (5.25, 0.53), (7.88, 0.38), (9.75, 0.38), (11.63, 0.38)),
    structure.bands(1.88, (9.38, 1.13), (15, 0.75), (18.75, 0.75), (22.5, 0.38)),
)
_STS_SENIOR = structure.by_step(
    structure.bands(1, (5, 0.6), (8, 0.6), (11, 0.6), (14, 0.6)),
    structure.bands(1.2, (6, 0.7), (9.5, 0.5), (12, 0.5), (14.5, 0.5)),
    structure.bands(1.6, (8, 0.8), (12, 0.6), (15, 0.6), (18, 0.6)),
    structure.bands(2.8, (14, 1.7), (22.5, 1.1), (28, 1.1), (33.5, 0.6)),
    structure.bands(5.6, (28, 3.1), (43.5, 2.2), (54.5, 0.6), (57.5, 0.6)),
    structure.bands(9.4, (47, 5.3), (73.5, 0.6), (76.5, 0.6), (79.5, 0.6)),
)
_STS_NON_SENIOR = structure.by_step(
    structure.bands(2.8, (14, 1.6), (22, 1.6), (30, 1.6), (38, 1.6)),
    structure.bands(3.4, (17, 1.9), (26.5, 1.5), (34, 1.5), (41.5, 1.5)),
    structure.bands(4.6, (23, 2.3), (34.5, 1.6), (42.5, 1.6), (50.5, 1.6)),
    structure.bands(7.9, (39.5, 4.7), (63, 3.2), (79, 3.2), (95, 1.6)),
    structure.bands(15.8, (79, 8.8), (100, 0)),
    structure.bands(26.7, (100, 0)),
)
_NON_STS = Rule(structure.per_year(12.5, 13.4, 16.6, 19.7, 82, 100, 100), "Article 178(8)-(9)")
TABLES = structure.SpreadTables(
    sts_guaranteed=Rule(structure.any_step(structure.bands(0)), "Article 180(10)"),
    resecuritisation=Rule(structure.per_year(33, 40, 51, 91, 100, 100, 100), "Article 178(7), (9)"),
    sts_senior=Rule(_STS_SENIOR, "Article 178(3)"),
    sts_senior_unrated=Rule(
        {"unrated": structure.bands(4.6, (23, 2.5), (35.5, 1.8), (44.5, 0.5), (47, 0.5))}, "Article 178(5)"
    ),
    sts_non_senior=Rule(_STS_NON_SENIOR, "Article 178(4)"),
    sts_non_senior_unrated=Rule({"unrated": _STS_SENIOR["5"]}, "Article 178(6)"),
    non_sts_senior=_NON_STS,
    non_sts_non_senior=_NON_STS,
    exempt=Rule(structure.any_step(structure.bands(0)), "Article 180(2)"),
    other_sovereign=Rule(_OTHER_SOVEREIGN, "Article 180(3)"),
    regional=Rule(structure.any_step(_OTHER_SOVEREIGN["2"]), "Article 180(3a)", "second_hand"),
    covered=Rule(
        structure.by_step(structure.bands(0.7, (3.5, 0.5)), structure.bands(0.9, (4.5, 0.5))), "Article 180(1)"
    ),
    below_mcr=Rule(structure.any_step(_BOND["5"]), "Article 180(5)"),
    infrastructure=Rule({**_INFRASTRUCTURE, "unrated": _INFRASTRUCTURE["3"]}, "Article 180(11)-(13)"),
    infrastructure_corporate=Rule(
        {**_INFRASTRUCTURE_CORPORATE, "unrated": _INFRASTRUCTURE_CORPORATE["3"]}, "Article 180(14)-(16)"
    ),
    bond=Rule(_BOND, "Article 176(3)"),
    unrated=Rule({"unrated": _UNRATED}, "Article 176(4)"),
)

_SPREAD = structure.SpreadRules(
    tables=TABLES,
    duration_floor=Rule(1, "Article 176(2)"),
    steps_by_ratio=Rule(((0.75, 5), (0.95, 4), (1.22, 3), (1.75, 2), (1.96, 1)), "Article 180(4)"),
    assumed_ratio=Rule(1, "Article 180(6)-(8)"),
    collateral_weight=Rule(0.5, "Article 176(5)"),
    derivative_rise=Rule(structure.fractions(1.3, 1.5, 2.6, 4.5, 8.4, 16.2, 16.2, 5), "Article 179(1)-(2)"),
    derivative_fall=Rule(0.75, "Article 179(1)(b)"),
    hedge_stress=Rule(0, "Article 179(3)"),
    securitisation_ratings=Rule(2, "Article 6"),
    sts_ratings=Rule(2, "Article 6"),
)
_CONCENTRATION = structure.ConcentrationRules(
    threshold=Rule(structure.fractions(3, 3, 3, 1.5, 1.5, 1.5, 1.5), "Article 185"),
    factor=Rule(structure.fractions(12, 12, 21, 27, 73, 73, 73), "Article 186(1)"),
    covered_threshold=Rule(structure.fractions(15, 15), "Article 187(1)"),
    property_threshold=Rule(0.1, "Article 187(2)"),
    property_factor=Rule(0.12, "Article 187(2)"),
    sovereign_factor=Rule(structure.fractions(0, 0, 12, 21, 27, 73, 73), "Article 187(4)"),
    sovereign_gain_from=None,
    regional_factor=Rule(0.12, "Article 187(4a)", "second_hand"),
    regional_step=None,
    unrated_step=Rule(5, "Article 182(11)"),
    assumed_step=Rule(3.82, "Article 182(8)-(10)"),
    steps_by_ratio=Rule(((0.95, 5), (1, 3.82), (1.22, 3), (1.75, 2), (1.96, 1)), "Article 182(6)"),
    below_mcr_step=Rule(6, "Article 182(7)", "second_hand"),
)


def _collateralised_derivative(share: float) -> structure.LgdTerms:
    return structure.LgdTerms(share=share, mitigation=0.5, collateral=0.5, f=share, risk_adjusted=False)


_REINSURANCE = structure.LgdTerms(share=0.5, mitigation=0.5, collateral=1, f=0.5, risk_adjusted=True)
_PD_BY_RATIO = {75: 4.2, 95: 1.2, 100: 0.5, 122: 0.24, 125: 0.2, 150: 0.1, 175: 0.05, 196: 0.01}
_DEFAULT = structure.DefaultRules(
    contracts=structure.ContractTerms(
        reinsurance=Rule(_REINSURANCE, "Article 192(2)"),
        # The formula names F′, which Article 197(7) has set at 18% since the amendment of 2019.
        pledged_reinsurance=Rule(replace(_REINSURANCE, share=0.9, f=0.18), "Articles 192(2) and 197(7)", "second_hand"),
        cleared=Rule(_collateralised_derivative(0.18), "Article 192(3)", "second_hand"),
        cleared_less_protected=Rule(_collateralised_derivative(0.16), "Article 192(3a)", "second_hand"),
        margined=Rule(_collateralised_derivative(0.9), "Article 192(3b)", "second_hand"),
        derivative=Rule(
            structure.LgdTerms(share=0.9, mitigation=1, collateral=1, f=0.9, risk_adjusted=True), "Article 192(3c)"
        ),
        repo=None,
        default_fund=None,
    ),
    commitment_share=Rule(1, "Article 192(5)"),
    value_share=Rule(1, "Article 192(6)"),
    simplified_collateral=Rule((0.85, 0.75), "Article 112"),
    most_type1_names=Rule(15, "Article 189(2)"),
    mortgage_limit_eur=Rule(1_000_000, "Article 191(4)"),
    mortgage_property_weight=Rule(0.8, "Article 192(4)"),
    mortgage_guarantee_weight=Rule(1, "Article 192(4), on guarantees", "second_hand"),
    mortgage_lgd_floor=None,
    defaulted_loans=None,
    pd=Rule(structure.fractions(0.002, 0.01, 0.05, 0.24, 1.2, 4.2, 4.2, 4.2), "Article 199(2), (9)"),
    pd_by_ratio=Rule(
        tuple((structure.fraction(ratio), structure.fraction(pd)) for ratio, pd in _PD_BY_RATIO.items()),
        "Article 199(3)",
    ),
    assumed_pd=Rule(0.005, "Article 199(5)-(7)"),
    cleared_pd=Rule(0.00002, "Article 199(12)"),
    cleared_less_protected_pd=Rule(0.0001, "Article 199(13)"),
    default_fund_pd=None,
    variance_gamma=Rule(0.25, "Article 201"),
    deviation_bands=Rule((structure.DeviationBand(0.07, 3), structure.DeviationBand(0.2, 5)), "Article 200"),
    overdue_charge=Rule(0.9, "Article 202"),
    type2_charge=Rule(0.15, "Article 202"),
    correlation=Rule(0.75, "Article 189(1)"),
)
_UP = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26)
_DOWN = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29)
_INTEREST = structure.InterestRules(
    up=Rule(
        structure.RateShock(
            relative=structure.by_year(_UP, (90, 20)), absolute=structure.by_year([0]), least_move=0.01, floor=None
        ),
        "Article 166",
    ),
    # A least move of 0 leaves negative rates where they are.
    down=Rule(
        structure.RateShock(
            relative=structure.by_year(_DOWN, (90, 20)), absolute=structure.by_year([0]), least_move=0, floor=None
        ),
        "Article 167",
    ),
    ultimate_rate_shift=None,
)
_PEGS = {
    "DKK/EUR": 0.39,
    "BGN/EUR": 1.81,
    "EUR/XOF": 2.18,
    "EUR/XAF": 1.96,
    "EUR/KMF": 2.00,
    "BGN/DKK": 2.24,
    "DKK/XOF": 2.62,
    "DKK/XAF": 2.40,
    "DKK/KMF": 2.44,
    "BGN/XOF": 4.06,
    "BGN/XAF": 3.85,
    "BGN/KMF": 3.89,
    "XAF/XOF": 4.23,
    "KMF/XOF": 4.27,
    "KMF/XAF": 4.04,
}
_MARKET = structure.MarketRules(
    equity_type1=Rule(structure.EquityShock(0.39, 1), "Article 169(1)"),
    equity_type2=Rule(structure.EquityShock(0.49, 1), "Article 169(2)"),
    equity_infrastructure=Rule(structure.EquityShock(0.3, 0.77), "Article 169(3)"),
    equity_infrastructure_corporate=Rule(structure.EquityShock(0.36, 0.92), "Article 169(4)"),
    equity_strategic=Rule(structure.EquityShock(0.22, 0), "Articles 169 and 171"),
    equity_long_term=Rule(structure.EquityShock(0.22, 0), "Articles 169 and 171a"),
    long_term_countries=Rule(tuple(sorted(EEA)), "Article 171a(1)"),
    equity_correlation=Rule(0.75, "Article 168(4)"),
    symmetric_adjustment_bound=Rule(0.1, "Article 172(4)"),
    property_shock=Rule(0.25, "Article 174"),
    currency_shock=Rule(0.25, "Article 188"),
    pegged_shocks=Rule(
        {pair: structure.fraction(shock) for pair, shock in _PEGS.items()}, "Implementing Regulation 2015/2017"
    ),
    correlation_rates_up=Rule(structure.market_correlation(equity_and_property=0, spread=0), "Article 164(3)"),
    correlation_rates_down=Rule(structure.market_correlation(equity_and_property=0.5, spread=0.5), "Article 164(3)"),
    unsourced_liability_risk=None,
)
_SCR = structure.ScrRules(
    correlation=Rule(
        structure.symmetric([0.25], [0.25, 0.25], [0.25, 0.25, 0.25], [0.25, 0.5, 0, 0]),
        "Directive 2009/138/EC, Annex IV",
    ),
    intangibles=Rule(0.8, "Article 203"),
    operational=Rule(
        structure.OperationalTerms(
            life_premium=0.04,
            non_life_premium=0.03,
            life_provisions=0.0045,
            non_life_provisions=0.03,
            bscr_cap=0.3,
            unit_linked_expenses=0.25,
        ),
        "Article 204",
    ),
    premium_growth=Rule(1.2, "Article 204(3)"),
)
REGULATION_2015 = structure.Solvency2Rules(
    spread=_SPREAD,
    concentration=_CONCENTRATION,
    counterparty_default=_DEFAULT,
    interest=_INTEREST,
    market=_MARKET,
    scr=_SCR,
)
