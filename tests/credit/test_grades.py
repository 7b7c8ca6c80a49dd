"""Each expected grade is read off the label. The figures are worked by hand in the tests."""

import pytest

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.grades import grade_finder, values_for_ratings
from tailcap.credit.ratings import NOTCHES, RATING_SCALE, RatingScale, notch_range
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.single import validate_record
from tailcap.portfolio.table import Terms
from tests.support import run, warning_codes


@pytest.mark.parametrize(
    ("labels", "best", "worst"),
    [
        (["Ca-C", "CC/C", "Ca – C", "Below CCC", "<CCC-"], "CC", "C"),
        (["CCC/C", "Caa-C", "CCC-C", "ccc to c", "CCC/CC/C", "C/CCC", "Below B-", "Caa1 and lower"], "CCC+", "C"),
        (["AAA to AA-", "AAA-AA-", "Aaa-Aa3", "AAA/AA", "AA and above", "≥AA-"], "AAA", "AA-"),
        (["B and below", "B or worse", "B & below", "<=B"], "B+", "C"),
        (["BBB-/Baa3", "BBB-"], "BBB-", "BBB-"),
        (["Baa2"], "BBB", "BBB"),
    ],
)
def test_a_label_covers_its_notches(labels, best, worst):
    for label in labels:
        covered = notch_range(label).covered
        assert (NOTCHES[covered[0]], NOTCHES[covered[-1]]) == (best, worst), label


@pytest.mark.parametrize("label", ["A-1", "1-3", "B-rated", "Below C", "to", "", "A/" * 100])
def test_other_labels_are_no_ranges(label):
    assert notch_range(label) is None


def test_a_notch_takes_the_narrowest_grade_that_covers_it():
    find = grade_finder(["AA+ to AA", "AA- to A", "B and below", "CCC", "Default"], last_is_default=True)
    ratings = ["AAA", "Aa2", "AA-", "A-", "BBB", "B1", "CCC-", "Ca", "SD"]
    assert [find(rating) for rating in ratings] == [None, 0, 1, 1, None, 2, 3, 2, 4]


def moodys(worst):
    rows = [
        [0.95, 0.04, 0.008, 0, 0.002],
        [0.03, 0.85, 0.07, 0.01, 0.04],
        [0, 0.1, 0.75, 0.05, 0.1],
        [0, 0, 0.1, 0.5, 0.4],
    ]
    return {"ratings": ["Baa", "B", "Caa", worst, "Default"], "rows": rows}


@pytest.mark.parametrize(
    ("worst", "rating", "warned"),
    [("Ca-C", "Ca", False), ("Ca-C", "C", False), ("CC to C", "Ca", False), ("Ca", "CC", False), ("Ca", "C", True)],
)
def test_the_worst_ratings_take_their_own_row(worst, rating, warned):
    row = {"ead": 1000, "rating": rating, "lgd": 0.5, "maturity": 3, "stage": 1}
    finished = run("impairment", {"standard": "ifrs9", "transition_matrix": moodys(worst), "exposures": [row]})
    assert finished.result.provision == pytest.approx(1000 * 0.4 * 0.5)
    assert ("nearest_grade" in warning_codes(finished)) == warned


@pytest.mark.parametrize(
    ("worst", "rating", "codes"),
    [
        ("CCC/C", "CCC", set()),
        ("Caa-C", "CC", set()),
        ("Below B-", "Caa1", set()),
        ("CCC/C", "CCC/C", {"rating_range"}),
        ("CCC", "CC", {"nearest_grade"}),
        ("Caa2", "Caa3", {"nearest_grade"}),
    ],
)
def test_a_scale_may_have_a_range(worst, rating, codes):
    scale = {"A": 0.0006, "BBB": 0.0017, "BB": 0.006, "B": 0.033, worst: 0.27}
    row = {"ead": 1000, "rating": rating, "lgd": 0.45, "maturity": 2, "exposure_class": "corporate"}
    finished = run("irb", {"regime": "basel2", "rating_scale": scale, "exposures": [row]})
    assert finished.tables["rows"]["pd"].to_list() == [0.27]
    assert warning_codes(finished) & {"nearest_grade", "rating_range"} == codes


def test_a_scale_gives_the_pd_of_each_notch_that_it_names():
    assert RatingScale(pd={"Baa": 0.002, "Ca-C": 0.4}).pd_by_notch == {"BBB": 0.002, "CC": 0.4, "C": 0.4}


def test_a_range_in_a_matrix_finds_its_curve():
    rows = [[0.92, 0.06, 0.01, 0.01], [0.06, 0.85, 0.06, 0.03], [0, 0.15, 0.55, 0.3]]
    bond = {"nominal": 100, "rating": "BBB", "lgd": 0.5, "maturity": 3, "coupon": 0.04, "loading": 0.4}
    request = {"mode": "migration", "method": "exact", "exposures": [bond]}
    ranged, plain = (
        run("creditmetrics", request | {"transition_matrix": {"ratings": ["BBB", "BB", worst, "D"], "rows": rows}})
        for worst in ("CCC/C", "CCC")
    )
    assert ranged.tables["rows"]["pd"].to_list() == [0.01]
    assert ranged.result.standard_deviation == plain.result.standard_deviation


def test_a_curve_that_does_not_cover_its_rating_is_named():
    diagnostics = Diagnostics()
    assert values_for_ratings({"B": 1, "CCC": 2}, ["CCC/C", "Ca-C", "B and below"], "curves", diagnostics) == [2, 2, 1]
    assert diagnostics.warnings[0].message.endswith("so Ca-C takes CCC, B and below takes B.")


@pytest.mark.parametrize(
    ("pds", "warned"),
    [
        ({"AA": 0.02, "A": 0.06, "BBB": 0.2, "BB": 0.9}, True),
        ({"1": 0.1, "2": 0.4, "3": 0.9}, True),
        ({"1": 0.001, "2": 0.04, "3": 0.3, "4": 1}, False),
        (RATING_SCALE.presets["sp"].value.pd, False),
    ],
)
def test_a_scale_in_percent_gets_a_warning(pds, warned):
    diagnostics = Diagnostics()
    RATING_SCALE.check(RatingScale(pd=pds), diagnostics)
    assert [each.code for each in diagnostics.warnings] == ["may_be_percent"] * warned


@pytest.mark.parametrize("rating", ["N.R.", "n/r", "Not rated", "W.D.", "WR/NR", "Rating withdrawn"])
def test_any_spelling_of_no_rating_is_unrated(rating):
    assert portfolio_from_records([{"rating": rating}]).table["rating"].to_list() == [None]


@pytest.mark.parametrize(
    ("column", "given", "read", "warned"),
    [
        ("country", "UK", "UK", False),
        ("guarantor_country", "uk", "UK", False),
        ("collateral_country", "EL", "EL", False),
        ("country", "EU", "EU", False),
        ("country", "NA", "NA", False),
        ("country", "GER", "GER", True),
        ("country", "SW", "SW", True),
        ("currency", "czk", "CZK", False),
        ("currency", "UK", "UK", True),
        ("income_currency", "EUO", "EUO", True),
    ],
)
def test_a_table_and_a_quote_read_a_code_alike(column, given, read, warned):
    in_table, in_quote = Context(), Context()
    assert portfolio_from_records([{column: given}], None, None, in_table).table[column].to_list() == [read]
    assert validate_record({column: given}, Terms(), None, in_quote)[column] == read
    for context in (in_table, in_quote):
        assert [each.severity for each in context.diagnostics.warnings if each.code == "not_a_code"] == [
            "high"
        ] * warned


def test_a_gilt_of_the_uk_has_no_charge():
    gilt = {"market_value": 1e7, "duration": 4, "exposure_class": "sovereign", "country": "UK", "currency": "GBP"}
    result = run("solvency2", {"regime": "2015", "total_assets": 1e8, "exposures": [gilt | {"rating": "AA"}]}).result
    assert (result.spread, result.concentration) == (0, 0)
