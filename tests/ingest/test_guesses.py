"""What a dry run guesses, and the cells that differ from their column. Expected values are by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.uploads import column, first_error, preview, upload, warnings_of
from tests.support import PUBLIC_DATA, needs_public_data


def table(name, cells):
    return f"id,ead,{name}\n" + "".join(f"L{at},{1000 + at},{cell}\n" for at, cell in enumerate(cells))


def suggested(content, field, name, mapping=None):
    return preview(content, mapping).suggested_mapping.get(field, {}).get(name)


@pytest.mark.parametrize("others", [2, 11])
@pytest.mark.parametrize(
    "name, usual, odd",
    [("lgd", 0.45, 45), ("pd", 0.01, 2), ("ccf", 0.5, 75), ("coupon", 0.04, 4), ("maturity", 2.5, 250)],
)
def test_one_odd_cell_is_an_error_on_its_row_and_no_reason_to_rescale(name, usual, odd, others):
    found = preview(table(name, [usual, odd, *[usual] * (others - 1)]))
    assert "units" not in found.suggested_mapping and not found.guesses
    (error,) = found.problems
    assert (error.code, error.row, error.column) == ("out_of_range", 3, name)
    assert error.remedy.startswith("Correct this cell") and "units" not in error.remedy


@given(st.lists(st.integers(1, 100), min_size=3, max_size=30), st.integers(2, 10**6))
def test_no_single_cell_changes_the_unit_that_is_suggested(percentages, odd):
    assert suggested(table("lgd", [*(each / 100 for each in percentages), odd]), "units", "lgd") is None
    assert suggested(table("lgd", [*(max(each, 2) for each in percentages), odd]), "units", "lgd") == "percent"


@pytest.mark.parametrize(
    "name, cells, unit",
    [
        ("lgd", [45, 40, 0.45, 60], "percent"),
        ("lgd", [45, 40, 4500, 60], "percent"),
        ("lgd", [0, 0, 0, 45, 40], "percent"),
        ("pd", [0.03, 0.3, 0.5, 0.8, 1.2, 5], "percent"),
        ("credit_spread", [120, 250, 80], "basis_points"),
        ("maturity", [36, 60, 240, 360], "months"),
        ("maturity", [365, 730, 91, 1826], "days"),
    ],
)
def test_the_bulk_of_a_column_suggests_its_unit_and_the_remedy_agrees(name, cells, unit):
    found = preview(table(name, cells))
    assert found.suggested_mapping["units"] == {name: unit}
    assert [each.mapping for each in found.guesses] == [{"units": {name: unit}}]
    assert f'"{name}": "{unit}"' in found.problems[0].remedy


@pytest.mark.parametrize(
    "name, cells, mapping",
    [
        ("lgd", [45, 0.45, 45, 45], {"units": {"lgd": "percent"}}),
        ("LGD (%)", [45, 0.45, 30, 60], None),
        ("pd", [2, 0.02, 1.5, 3], {"units": {"pd": "percent"}}),
        ("PD (%)", [0.01, 2, 0.02, 0.01], None),
        ("interest_rate", [0.045, 4.5, 0.05, 0.04], None),
        ("interest_rate", [0.04, 0.45, 0.04, 0.04], None),
        ("lgd", [0.45, 0.0045, 0.45, 0.4], None),
        ("lgd", ["45%", "0.45%", "45%", "40%"], None),
        ("coupon", [0.04, 0.875, 0.05, 0.02], None),
        ("maturity", [2.5, 150, 2.5, 3], None),
    ],
)
def test_an_odd_cell_that_is_in_range_is_pointed_out(name, cells, mapping):
    notice = warnings_of(table(name, cells), mapping)["odd_value"]
    assert (notice.rows, notice.severity) == ((3,), "high")


@pytest.mark.parametrize(
    "name, cells",
    [
        ("lgd", [0.45, 0.02, 1, 0.45]),
        ("pd", [0.001, 0.002, 0.001, 0.3, 1]),
        ("PD (%)", [0.03, 0.5, 1.2, 4, 20]),
        ("PD (%)", [0.1, 0.2, 0.3, 100]),
        ("maturity", [1, 2, 2.5, 30]),
    ],
)
def test_an_ordinary_spread_of_values_is_not_odd(name, cells):
    content = table(name, cells)
    assert "odd_value" not in warnings_of(content) and not preview(content).guesses


def test_one_cell_does_not_prove_that_a_header_in_percent_is_right():
    content = table("LGD (%)", [0.45, 45, 0.45, 0.4])
    assert first_error(content).code == "ambiguous_unit"
    assert first_error(content, {"units": {"lgd": "fraction"}}).row == 3


@pytest.mark.parametrize(
    "header, cells",
    [
        ("LoanNr", [4100200301, 4100200417, 4100200588]),
        ("Konto", [4100200301, 4100200417, 4100200588]),
        ("Vertrag", [91827364, 18273645, 55102938]),
        ("Principal account", [9100000, 1200000, 5500000]),
        ("Outstanding Loan Number", [9100000, 1200000, 5500000]),
        ("Clean Price", [99870.5, 10125.25, 250000.75]),
        ("Price amount", [99870.5, 10125.25, 250000.75]),
        ("Fund net assets", [9e8, 9e8, 5e8]),
        ("Total amount", [9e8, 9e8, 9e8]),
        ("Total market value", [9e8, 9e8, 9e8]),
        ("Volumen", [9e8, 9e8, 9e8]),
        ("Shares outstanding", [9e8, 2e7, 5e6]),
    ],
)
def test_an_identifier_a_price_or_a_fund_total_is_never_the_exposure(header, cells):
    assert not preview(f"{header},desk\n" + "".join(f"{cell},x\n" for cell in cells)).guesses
    for amount in ("DisbursementGross", "Geld"):
        rows = "".join(f"{cell},84,{size}\n" for cell, size in zip(cells, (50000, 125000, 30000), strict=True))
        assert preview(f"{header},Term,{amount}\n{rows}").suggested_mapping["columns"] == {"ead": amount}


@pytest.mark.parametrize(
    "header",
    [
        *("Fondsvermögen", "Actif net du fonds", "RWA", "RWA amount", "Expected loss", "Principal paid", "Umsatz"),
        *("Sicherheiten", "Zajištění", "Wertberichtigung", "Chiffre d'affaires", "Rezerwa"),
    ],
)
def test_money_is_the_exposure_only_under_a_header_that_can_mean_one(header):
    assert not preview(f"{header},desk\n50000,x\n125000,x\n30000,x\n").guesses
    for size in ("Restschuld", "Encours", "Zůstatek", "V3"):
        assert suggested(f"{header},{size}\n50000,7000\n125000,90000\n30000,1500\n", "columns", "ead") == size


def test_nothing_is_guessed_between_two_columns_that_may_be_amounts():
    assert not preview("V1,V2\n50000,7000\n125000,90000\n30000,1500\n").guesses


@needs_public_data
@pytest.mark.parametrize(
    "file, header",
    [
        ("hmeq.csv", "LOAN"),
        ("german.data", "column_5"),
        ("ibrd-loans-2020-11.csv", "Due to IBRD"),
        ("agency-ratings.csv", None),
        ("fed-macro-history.csv", None),
        ("mortgage-survival.xlsx", None),
        ("rating-histories.csv", None),
    ],
)
def test_the_exposure_in_public_files(file, header):
    assert suggested(PUBLIC_DATA / file, "columns", "ead") == header


def test_guesses_are_listed_and_none_is_applied():
    content = "ead,Borrower,lgd\n100,Alder,0.45\n200,Birch,0.4\n"
    found = preview(content)
    assert [each.mapping for each in found.guesses] == [{"columns": {"obligor_id": "Borrower"}}]
    assert "obligor_id" not in found.mapped_rows[0]
    assert column("obligor_id", content, found.guesses[0].mapping) == ["Alder", "Birch"]


@pytest.mark.parametrize(
    "content, code",
    [
        ("ead,currency\n1,czk\n2,CZK\n", "CZK"),
        ("id,ead,Währung\na,1,USD\n", "USD"),
        ("id,ead,Denomination\na,1,PLN\n", "PLN"),
        ("id,EAD (USD)\na,1\n", "USD"),
        ("id,EAD (£)\na,1\n", "GBP"),
        ("Amounts in CHF\nid,ead,pd\na,1,0.1\nb,2,0.1\n", "CHF"),
    ],
)
def test_a_file_in_one_currency_has_it_guessed_and_is_never_stored_in_euros_silently(content, code):
    assert [each.currency for each in preview(content).guesses] == [code]
    assert warnings_of(content)["other_currency"].severity == "high"
    assert not warnings_of(content, currency=code) and not preview(content, currency=code).guesses
    assert upload(content, {"currencies": {"amounts": code}}).portfolio.terms.currency == code
    assert not warnings_of(content, {"currencies": {"amounts": "EUR"}})


@pytest.mark.parametrize(
    "content, codes",
    [
        ("id,ead,ccy\na,$5,CAD\n", ["CAD"]),
        ("id,ead\na,5 Kč\n", ["CZK"]),
        ("ead,currency\n1,CZK\n2,USD\n", []),
        ("EAD (EUR),currency\n1,USD\n", []),
    ],
)
def test_a_currency_is_guessed_only_where_the_file_names_one(content, codes):
    assert [each.currency for each in preview(content).guesses] == codes
