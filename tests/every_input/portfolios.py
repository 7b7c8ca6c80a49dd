"""A bank's and an insurer's portfolio, with a row of each kind that some rule treats apart."""

_LOAN = {"exposure_class": "corporate", "ead": 1e6, "pd": 0.02, "lgd": 0.4, "maturity": 3, "interest_rate": 0.05}
_LINE = {"ead": None, "drawn": 4e5, "undrawn": 6e5, "ccf": 0.5}
_BANK = {"exposure_class": "institution", "country": "BR", "currency": "USD"}
_HOME = {"exposure_class": "retail_mortgage", "ead": 3e5, "lgd": 0.15, "property_value": 4e5}
_CARD = {"exposure_class": "retail_qrre", "ead": 5e3}
_BOND = {
    "collateral_type": "corporate_bond",
    "collateral_value": 5e5,
    "collateral_rating": "A",
    "collateral_maturity": 4,
}
_GUARANTEE = {"guarantee_amount": 6e5, "guarantor_class": "institution", "guarantor_country": "BR"}
_RATED_GUARANTEE = _GUARANTEE | {"guarantor_rating": "AA", "guarantor_pd": 0.001}

_BANK_ROWS = [
    {"sector": "a"},
    {"sector": "b", "pd": None, "lgd": None},
    {"rating": "A", "pd": None, "rating_2": "BB", "lgd_sd": 0.2},
    {"maturity": None, "maturity_date": "2029-06-30", "interest_rate": None, "effective_rate": 0.04},
    {"interest_rate": None, "coupon": 0.03, "ead": None, "nominal": 1e6, "market_value": 1.02e6},
    {"interest_rate": None, "coupon": 0.03, "carrying_amount": 9.9e5},
    {"amortisation": "annuity", "stage": 2, "carrying_amount": 9.9e5},
    {"origination_pd": 0.015},
    {"pd": 1, "provisions": 1e5},
    {"days_past_due": 45, "obligor_id": "late"},
    {"turnover": 2e7, "obligor_id": "late"},
    {"lgd": 0.01},
    {"financial": True, "obligor_assets": 1e9},
    {"financial": True},
    {"specialised_lending": "project", "project_phase": "operational"},
    {"specialised_lending": "project", "project_phase": "operational", "slot": "good"},
    {
        "maturity": 0.1,
        "transaction": "repo",
        "daily_margined": True,
        "collateral_type": "cash",
        "collateral_value": 9e5,
    },
    {"maturity": 0.1, "transaction": "repo", **_BOND},
    {"instrument": "swap", "market_value": 2e5},
    {"instrument": "covered_bond", **_BANK},
    {"sold_basket_id": "basket", "rating": "B"},
    {"sold_basket_id": "basket", "rating": "A"},
    _LINE,
    _LINE | {"maturity": 0.5, "facility": "commitment", "revolving": True},
    _BANK,
    _BANK | {"maturity": 0.2, "sovereign_rating": "B", "obligor_cet1_ratio": 0.15},
    _BANK | {"obligor_leverage_ratio": 0.06},
    _BANK | {"obligor_cet1_ratio": 0.15},
    {"exposure_class": "sovereign", "country": "PL", "currency": "EUR", "rating": "BBB"},
    {"exposure_class": "sovereign", "country": "BR", "currency": "USD", "rating": "BB"},
    {"exposure_class": "regional_government", "country": "DE", "sovereign_rating": "AAA", "pd": 0.0001},
    {"exposure_class": "equity"},
    {"exposure_class": "other"},
    _HOME,
    _HOME | {"rent_dependent": True},
    _HOME | {"currency": "CHF", "income_currency": "PLN"},
    {"property_value": 2e6, "property_type": "residential", "adc": True},
    {"property_value": 2e6, "property_type": "commercial"},
    _CARD,
    _CARD | {"pd": 0.0001},
    {"exposure_class": "retail_other", "ead": 2e4, "currency": "EUR"},
    {"exposure_class": "retail_other", "ead": 7e5},
    {"exposure_class": "retail_other", "ead": 7e5},
    _BOND | {"currency": "EUR"},
    _BOND | {"collateral_type": "sovereign_bond", "collateral_rating": None, "collateral_country": "DE"},
    _BOND | {"collateral_pledge_maturity": 0.55, "collateral_original_maturity": 4},
    _GUARANTEE,
    _RATED_GUARANTEE | {"maturity": None, "maturity_date": "2029-06-30", "guarantee_maturity": 2},
    _RATED_GUARANTEE | {"guarantor_class": "corporate", "guarantor_turnover": 1e7},
    _GUARANTEE | {"guarantor_class": "regional_government", "guarantor_sovereign_rating": "AAA"},
    _GUARANTEE | {"guarantor_class": "sovereign", "guarantor_rating": "BBB", "currency": "EUR"},
    _RATED_GUARANTEE | {"currency": "EUR", "guarantor_id": "G"},
    _RATED_GUARANTEE | {"guarantor_class": "corporate", "guarantor_pd": None, "currency": "EUR"},
    _RATED_GUARANTEE | {"guarantor_class": "corporate", "guarantee_currency": "USD", "currency": "EUR"},
    _RATED_GUARANTEE | {"guarantee_maturity": 0.55, "guarantee_original_maturity": 4},
]


def _with_defaults(base, rows):
    return [{name: value for name, value in (base | row).items() if value is not None} for row in rows]


def _with_ids(rows):
    return [row | {"id": str(at)} for at, row in enumerate(rows)]


def bank(*approaches, **common):
    """Return the bank's rows, once under each approach. `common` gives the value of a column where a row has none."""
    rows = [common | row for row in _with_defaults(_LOAN, _BANK_ROWS)]
    rows = [row if "pd" in row or "rating" in row else row | {"rating": "BB"} for row in rows]
    if approaches:
        rows = [row | {"approach": each} for each in approaches for row in rows if _takes(each, row)]
    return _with_ids(rows)


def _takes(approach, row):
    if row["exposure_class"] in ("equity", "other"):  # they have standardised weights under any approach
        return approach == "standardised"
    if "slot" in row:
        return approach == "slotting"
    return approach != "slotting" and not (approach == "foundation" and row["exposure_class"].startswith("retail"))


_HOLDING = {"market_value": 1e6, "exposure_class": "corporate", "country": "DE", "currency": "EUR", "duration": 5}
_INSURER = {"exposure_class": "insurer"}
_DERIVATIVE = {"instrument": "derivative", "underlying": "equity", "market_exposure": -5e5, "rating": "A"}
_SECURED = {"collateral_value": 5e5, "collateral_type": "cash", "risk_mitigation": 2e5}

_INSURER_ROWS = [
    {},
    {"rating": "A", "rating_2": "BB", "maturity": 9},
    {"duration": None, "maturity": 7, "coupon": 0.04, "nominal": 1e6},
    {"duration": None, "maturity_date": "2031-12-31", "coupon": 0.04},
    {"market_value": None, "ead": 1e6},
    {"market_value": None, "drawn": 1e6},
    {"exposure_class": "sovereign", "country": "PL", "rating": "BBB"},
    {"exposure_class": "regional_government"},
    {"exposure_class": "institution"},
    {"exposure_class": "institution", "instrument": "cash"},
    {"instrument": "securitisation", "rating": "AA"},
    {"instrument": "loan", "defaulted": True},
    {"instrument": "loan", "exposure_class": "retail_mortgage", "property_value": 9e5, "market_value": 8e5},
    {"instrument": "default_fund"},
    {"instrument": "equity"},
    {"instrument": "property"},
    {"instrument": "credit_derivative", "market_exposure": 2e6, "rating": "A", "credit_spread": 0.01},
    {"instrument": "credit_derivative", "market_exposure": -4e6, "underlying_rating": "AAA", "coupon": 0.01},
    {"public_guarantee": True},
    _SECURED,
    _INSURER,
    _INSURER | {"solvency_ratio": 1.5},
    _INSURER | _SECURED | {"instrument": "reinsurance", "rating": "A"},
    _DERIVATIVE | {"market_exposure": 5e5},
    _DERIVATIVE | _SECURED | {"obligor_id": "dealer"},
    _DERIVATIVE | {"market_value": -4e5, "obligor_id": "dealer"},
]


def insurer():
    """Return the insurer's holdings."""
    return _with_ids(_with_defaults(_HOLDING, _INSURER_ROWS))
