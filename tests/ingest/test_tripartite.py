"""A made-up fund under the headers of the Tripartite Template, version 7. Expected values follow its field list."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

from tailcap.core.sources import MemorySources
from tailcap.ingest.tripartite import is_tripartite
from tests.ingest.uploads import first_error, upload, warnings_of, workbook
from tests.support import run

HEADERS = {
    "1": "Portfolio_identifying_data",
    "3": "Portfolio_name",
    "4": "Portfolio_currency_(B)",
    "5": "Net_asset_valuation_of_the_portfolio_or_the_share_class_in_portfolio_currency",
    "6": "Valuation_date",
    "12": "CIC_code_of_the_instrument",
    "13": "Economic_zone_of_the_quotation_place",
    "14": "Identification_code_of_the_instrument",
    "16": "Grouping_code_for_multiple_leg_instruments",
    "17b": "Asset_liability",
    "19": "Nominal_amount",
    "21": "Quotation_currency_(A)",
    "22": "Market_valuation_in_quotation_currency_(A)",
    "24": "Market_valuation_in_portfolio_currency_(B)",
    "26": "Valuation_weight",
    "28": "Market_exposure_amount_in_portfolio_currency_(B)",
    "32": "Interest_rate_type",
    "33": "Coupon_rate",
    "38": "Coupon_payment_frequency",
    "39": "Maturity_date",
    "40": "Redemption_type",
    "46": "Issuer_name",
    "47": "Issuer_identification_code",
    "49": "Name_of_the_group_of_the_issuer",
    "50": "Identification_of_the_group",
    "52": "Issuer_country",
    "54": "Economic_sector",
    "55": "Covered_not_covered",
    "56": "Securitisation",
    "57": "Explicit_guarantee_by_the_country_of_issue",
    "59": "Credit_quality_step",
    "89": "Credit_quality_step_of_the_underlying_asset",
    "90": "Modified_duration_to_maturity_date",
    "92": "Credit_sensitivity",
    "102": "Mkt_spread_bonds",
    "132": "Infrastructure_investment",
    "138": "Collateral_eligibility",
    "139": "Collateral_Market_valuation_in_portfolio_currency",
    "143": "Maturity_date_expected",
    "144": "Modified_duration_to_maturity_date_expected",
    "145": "Credit_sensitivity_expected",
}
FUND = {"1": "class-a", "3": "Made-up Fund", "4": "EUR", "5": 1000, "6": "2026-09-30", "21": "EUR", "24": 100}
DEBT = {"90": 4, "92": 4, "52": "DE", "59": 2}
POSITIONS = [
    DEBT | {"12": "DE11", "14": "bund", "59": 0},
    DEBT | {"12": "US21", "14": "007", "21": "USD", "19": 120, "22": 125, "33": 4.5, "38": 2, "39": "2031-03-15"},
    DEBT | {"12": "DE21", "14": "floater", "32": "Floating", "90": 0.2, "46": "Mill", "49": "Works", "102": 0.0056},
    DEBT | {"12": "DE26", "14": "covered", "55": "C", "59": 0, "46": "Mill Bank", "49": "Works", "50": "WORKS-LEI"},
    DEBT | {"12": "DE25", "14": "perpetual", "59": 9, "54": "K6419", "39": "9999-12-31", "92": 1},
    DEBT | {"12": "DE21", "14": "agency", "57": "Y"},
    DEBT | {"12": "DE13", "14": "land", "57": "Y"},
    DEBT | {"12": "IE64", "14": "rmbs", "56": "b", "59": 0},
    {"12": "GB31", "14": "share", "13": 2, "46": "Mill"},
    {"12": "XT72", "14": "cash", "59": 1, "24": 110},
    {"12": "XT09", "14": "fees", "24": 10, "17b": "L"},
    {"12": "XLE2", "14": "forward", "16": "f1", "21": "USD", "24": -60, "28": -60},
    {"12": "XLE2", "14": "forward", "16": "f1", "24": 60, "28": 60},
]


def rows(positions, header="{}_{}"):
    names = [header.format(number, name) for number, name in HEADERS.items()]
    return [names, *([(FUND | position).get(number) for number in HEADERS] for position in positions)]


def text(positions, separator=",", decimal=".", header="{}_{}"):
    def cell(value):
        return "" if value is None else value if isinstance(value, str) else str(value).replace(".", decimal)

    return "\n".join(separator.join(map(cell, row)) for row in rows(positions, header))


def run_solvency2(content, **parameters):
    sources = MemorySources(portfolios={"p": upload(content).portfolio})
    return run("solvency2", {"portfolio_id": "p", "regime": "2015", **parameters}, sources)


def test_only_a_template_is_recognised():
    assert is_tripartite(["012_CIC code of the instrument", "24_Market valuation in portfolio currency (B)"])
    assert not is_tripartite(["12_age", "24_income", "cic", "market_value"])


@pytest.mark.parametrize(
    "content",
    [text(POSITIONS), text(POSITIONS, ";", ",", "{:0>3}_{}"), workbook(TPT=rows(POSITIONS))],
    ids=["csv", "padded numbers and decimal commas", "xlsx"],
)
def test_a_file_uploads_with_no_mapping_and_each_holding_finds_its_module(content):
    read = upload(content)
    assert (read.name, read.portfolio.terms.as_of) == ("Made-up Fund", date(2026, 9, 30))
    finished = run_solvency2(content)
    charged = {id: (table, loss) for id, table, loss in finished.tables["rows"].select("id", "table", "loss").rows()}
    assert charged == {
        "bund": ("exempt", 0),
        "007": ("bond", approx(5.6)),
        "floater": ("bond", approx(5.6)),
        "covered": ("covered", approx(2.8)),
        "perpetual": ("unrated_financial", approx(4.5 - 2 * 5 / 27)),
        "agency": ("exempt", 0),
        "land": ("exempt", 0),
        "rmbs": ("sts_senior", approx(4)),
        "share": ("equity_type1", approx(39)),
        "cash": ("type1", 0),
        "fees": ("liability", 0),
        "forward": ("derivative", 0),
        "forward#2": ("derivative", 0),
    }
    assert finished.result_json["market_value"] == 1000
    assert finished.result_json["currency"] == approx(0.25 * 40)
    assert finished.tables["counterparties"]["name"].to_list() == ["cash"]


def test_amounts_and_rates_come_in_the_tables_units():
    table = upload(text(POSITIONS)).portfolio.table
    bond = table.row(by_predicate=pl.col("id") == "007", named=True)
    assert (bond["nominal"], bond["coupon"], bond["coupon_frequency"]) == approx((96, 0.045, 2))
    assert table["maturity_date"].drop_nulls().to_list() == [date(2031, 3, 15)]
    assert table["sender_bonds"].sum() == approx(5.6)


def test_a_group_is_one_single_name_though_only_one_row_has_its_code():
    table = upload(text(POSITIONS)).portfolio.table
    assert table.filter(group_id="WORKS-LEI")["id"].to_list() == ["floater", "covered", "share"]


@pytest.mark.parametrize(
    ("position", "table"),
    [
        *(
            ({"12": "IE64", "56": code}, table)
            for code, table in {"a": "non_sts_senior", "c": "sts_non_senior"}.items()
        ),
        *(({"12": "IE52", "56": code}, table) for code, table in {"d": "resecuritisation", "j": "bond"}.items()),
        ({"12": "IE64", "56": "e"}, "non_sts_senior"),
        ({"12": "IE64", "56": "i"}, "sts_guaranteed"),
        ({"12": "DE27", "55": "NC", "59": 0}, "bond"),
        ({"12": "IT13", "52": "IT", "57": "N"}, "regional"),
        ({"12": "US21", "52": "US", "57": "Y"}, "bond"),
        ({"12": "DE21", "132": 1}, "infrastructure"),
        ({"12": "XL31", "132": 4}, "equity_infrastructure_corporate"),
        ({"12": "XT84", "139": 150}, "mortgage"),
        ({"12": "XT84"}, "bond"),
        ({"12": "XT84", "138": 4, "139": 150}, "bond"),
        ({"12": "XL71"}, "cash_in_hand"),
        ({"12": "XL71", "46": "Mill Bank"}, "type1"),
        ({"12": "XLF1", "28": 500, "89": 3, "33": 1}, "credit_derivative"),
    ],
    ids=str,
)
def test_the_credit_fields(position, table):
    assert run_solvency2(text([DEBT | position])).tables["rows"]["table"].item() == table


def test_further_share_classes_are_excluded_and_other_funds_rejected():
    second = [position | {"1": "class-b", "24": 5} for position in POSITIONS[:10]]
    read = upload(text(POSITIONS + second))
    assert (len(read.portfolio), read.excluded_rows.height) == (13, 10)
    two_funds = text(POSITIONS + second[:3])
    assert first_error(two_funds).code == "several_portfolios"
    one = {"keep": [{"column": "1_Portfolio_identifying_data", "op": "==", "value": "class-b"}]}
    assert len(upload(two_funds, one).portfolio) == 3


def test_what_is_derived_or_dropped_is_warned_of():
    positions = [DEBT | {"12": "DE21", "24": None, "26": 0.25, "33": -0.1, "139": 5}]
    assert upload(text(positions)).portfolio.table["market_value"].item() == 250
    expected = {"market_value_derived", "coupon_floored", "collateral_not_recognised", "net_asset_value_differs"}
    assert expected <= set(warnings_of(text(positions)))
    assert "net_asset_value_differs" not in warnings_of(text(POSITIONS))


def test_a_bad_cell_is_named_by_its_line_and_header():
    problem = first_error(text([POSITIONS[0], POSITIONS[1] | {"92": "long"}]))
    assert (problem.row, problem.column, problem.value) == (3, "92_Credit_sensitivity", "long")
    assert first_error(text([POSITIONS[0], POSITIONS[1] | {"6": "2026-06-30"}])).code == "invalid_value"


def test_eligible_collateral_lowers_an_unrated_loan_s_charge():
    """Articles 112 and 176(5): the mean of 23.5% and the share that 85% or 75% of the collateral leaves uncovered."""
    loans = [{"12": "XT82", "14": code, "92": 10, "138": code, "139": 110} for code in range(5)]
    assert run_solvency2(text(loans)).tables["rows"]["loss"].to_list() == approx([23.5, 15, 20.5, 23.5, 23.5])


def test_credit_sensitivities_that_are_amounts_are_not_read_as_years():
    """Each is value × duration × one basis point. The last alone would pass for a duration."""
    bond = {"12": "SE21", "39": "2031-03-15", "59": 2, "90": 4}
    bonds = [bond | {"14": value, "24": value, "92": value * 4e-4} for value in (64_000_000, 200_000, 5_000)]
    assert run_solvency2(text(bonds)).tables["rows"]["spread_duration"].to_list() == [4, 4, 4]
    assert "credit_sensitivity_ignored" in warnings_of(text(bonds))
    assert "credit_sensitivity_ignored" not in warnings_of(text(POSITIONS))


def test_a_leg_that_is_marked_as_a_liability_is_negative():
    leg = {"12": "XLD1", "14": "leg", "16": "swap", "24": 60, "28": 60}
    table = upload(text([leg | {"17b": "A"}, leg | {"17b": "L"}, leg])).portfolio.table
    assert table["market_value"].to_list() == table["market_exposure"].to_list() == [60, -60, 60]


def test_field_40_marks_a_default():
    loans = [{"12": "XT81", "40": kind} for kind in ("defaulted", "Bullet")]
    assert upload(text(loans)).portfolio.flags("defaulted").tolist() == [True, False]


def test_a_first_row_that_holds_the_names_of_columns_is_no_header():
    loans = [{"12": "XT81", "14": "a", "40": "defaulted", "46": "Country"}, {"12": "XT81", "14": "b"}]
    for count in (1, 2):
        assert upload(text(loans[:count])).portfolio.ids.to_list() == ["a", "b"][:count]


@pytest.mark.parametrize("duration", [0.1, -0.01])
def test_the_sign_of_field_28_says_who_sold_protection(duration):
    """Article 179: 1,000,000 × 4.5 years × 4.5 points if sold, and × 75% of a spread of 1% if bought."""
    swap = {"12": "XTF1", "33": 1, "39": "2031-06-20", "59": 2, "89": 3, "90": duration, "92": 4.5}
    charges = [run_solvency2(text([swap | {"28": amount}])).result_json["spread"] for amount in (1e6, -1e6)]
    assert charges == approx([202_500, 33_750])


def test_a_rate_derivative_whose_signs_differ_gets_a_warning():
    content = text([{"12": "XLD1", "28": 60, "90": -4}, {"12": "XLD1", "28": -60, "90": -4}])
    assert upload(content).portfolio.table["market_exposure"].to_list() == [60, -60]
    assert warnings_of(content)["signs_differ"].rows == (2,)


def test_the_expected_maturity_and_durations_come_before_the_legal_ones():
    legal = {"12": "XL64", "56": "b", "59": 0, "24": 1e6, "39": "2060-01-01", "90": 15, "92": 18}
    expected = legal | {"143": "2028-10-01", "144": 1.9, "145": 2}
    positions = [expected, legal, legal | {"144": 0, "145": 0}, legal | {"143": "2025-01-01"}]
    table = upload(text(positions)).portfolio.table.select("maturity_date", "duration", "spread_duration")
    assert table.rows() == [(date(2028, 10, 1), 1.9, 2), *[(date(2060, 1, 1), 15, 18)] * 3]
    assert run_solvency2(text([expected])).result_json["spread"] == approx(1e6 * 0.01 * 2)


@pytest.mark.parametrize("number", ["92", "145"])
@pytest.mark.parametrize("amounts", [[1e6], [1e6, 2e6, 3e6, 4e6], [5000]], ids=["few", "most", "one small"])
def test_each_credit_sensitivity_is_judged_on_its_own_row(number, amounts):
    bond = {"12": "SE21", "39": "2031-03-15", "59": 2, "90": 4}
    in_years = [bond | {"24": 1e6, number: 4.2}, bond | {"24": 2e5, "32": "Floating", "90": 0.2, number: 4.1}]
    content = text(in_years + [bond | {"24": value, number: value * 4e-4} for value in amounts])
    assert run_solvency2(content).tables["rows"]["spread_duration"].to_list() == [4.2, 4.1, *[4] * len(amounts)]
    assert warnings_of(content)["credit_sensitivity_ignored"].count == len(amounts)


def test_a_credit_derivative_with_no_spread_duration_takes_that_of_its_term():
    swap = {"12": "XTF1", "28": 1e6, "33": 1, "39": "2031-09-30", "89": 3, "90": 0.1, "92": 480}
    assert run_solvency2(text([swap])).tables["rows"]["spread_duration"].item() == approx(
        (1 - 1.01**-5) / 0.01, abs=0.02
    )


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_codes_that_are_written_as_decimals(separator, decimal):
    whole = [
        DEBT | {"12": "DE21", "132": 1},
        {"12": "GB31", "13": 2},
        {"12": "XT82", "92": 10, "138": 1, "139": 110},
        {"12": 21, "92": 1, "54": 6419},
    ]
    decimals = [{key: float(cell) if isinstance(cell, int) else cell for key, cell in row.items()} for row in whole]
    tables = run_solvency2(text(decimals, separator, decimal)).tables["rows"]["table"].to_list()
    assert tables == ["infrastructure", "equity_type1", "unrated_collateralised", "unrated_financial"]


def test_an_unknown_code_gets_a_warning():
    assert "Field 55" in warnings_of(text([DEBT | {"12": "DE26", "55": "covered"}]))["unknown_code"].message
    assert "unknown_code" not in warnings_of(text(POSITIONS))


def test_a_coupon_is_in_percent_with_or_without_the_sign():
    table = upload(text([DEBT | {"12": "DE21", "33": coupon} for coupon in (4.5, "4.5%")])).portfolio.table
    assert table["coupon"].to_list() == [0.045, 0.045]


BOND = {"12": "DE21", "24": 1e6, "32": "Fixed", "33": 3.5, "39": "2034-09-30", "59": 3, "90": 6.8, "92": 6.8}
LEG = {"12": "XLE2", "16": "f1", "46": "Bank"}


@pytest.mark.parametrize("sensitivity", [0, 0.068, -0.00068])
def test_a_credit_sensitivity_near_zero_is_no_duration(sensitivity):
    """Article 176 at step 3: 12.5% + 1.5% × 1.8 years."""
    content = text([BOND | {"92": sensitivity}, {"12": "XT72", "90": 0, "92": 0}])
    assert run_solvency2(content).result_json["spread"] == approx(152_000)
    assert warnings_of(content)["credit_sensitivity_ignored"].rows == (2,)


def test_the_legal_spread_duration_does_not_serve_an_expected_term():
    expected = BOND | {"143": "2028-09-30", "144": 1.9, "145": 0}
    floater = expected | {"32": "Floating", "90": 0.2, "144": 0.2}
    rows = run_solvency2(text([expected, floater, BOND | {"143": "2034-09-30", "144": 6.8, "92": 6.5}])).tables["rows"]
    assert rows["spread_duration"].to_list() == [1.9, approx(1.9, abs=0.02), 6.5]


@pytest.mark.parametrize(
    ("position", "warned"),
    [(LEG | {"24": -100}, True), ({"12": "DEA2", "19": -100, "24": 0}, True), ({"12": "XLD1", "24": -2}, False)],
)
def test_a_short_position_with_an_unsigned_exposure_gets_a_warning(position, warned):
    assert ("signs_differ" in warnings_of(text([position | {"28": 100}]))) == warned


@pytest.mark.parametrize(
    ("parties", "names"),
    [
        ([{"46": name, "47": 0, "50": 0} for name in "ABCD"], 4),
        ([{"46": "VW Fin", "47": "L1", "49": "VW AG"}, {"46": "VW AG", "47": "L2"}], 1),
        ([{"46": "VW Fin", "49": "VW AG"}, {"46": "VW Bank", "50": "L2"}, {"46": "VW AG", "47": "L2"}], 1),
        ([{"46": "VW Fin", "49": "vw ag", "50": "G"}, {"46": "VW AG", "47": "L2"}, {"46": "BMW AG"}], 2),
        ([{"46": "Siemens AG"}, {"46": "SIEMENS A.G."}], 1),
    ],
)
def test_single_names(parties, names):
    assert run_solvency2(text([BOND | each for each in parties])).tables["names"].height == names


def test_coupons_that_may_be_fractions_get_a_warning_whose_remedy_works():
    content, mapping = text([BOND | {"33": 0.035}]), {"columns": {"coupon": "33_Coupon_rate"}}
    assert warnings_of(content)["may_be_fraction"].severity == "high"
    assert upload(content, mapping).portfolio.table["coupon"].item() == 0.035
    assert "may_be_fraction" not in warnings_of(content, mapping)
    assert "may_be_fraction" not in warnings_of(text([BOND | {"33": 0.035}, BOND]))


def test_short_positions_and_futures_are_reconciled_and_are_not_zero():
    legs = [LEG | {"21": "USD", "24": -60, "28": -60}, LEG | {"24": 61, "28": 61}]
    content = text([*legs, {"12": "DEA1", "24": 0, "28": 50}])
    accepted = upload(content, {"zero": "exclude"}).reconciliation.accepted
    assert (accepted.rows, accepted.amount) == (3, 1)
    assert "zero_kept" not in warnings_of(content)
    for positions, warned in ((legs, False), (legs[1:], True)):
        assert any(each.code == "local_currency_leg" for each in run_solvency2(text(positions)).warnings) == warned
