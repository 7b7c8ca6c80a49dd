"""Real files, unedited. Rows and totals are those published with them, computed apart in exact decimals."""

import json
from datetime import date

import polars as pl
import pytest

from tailcap.credit.ratings import RATING_SCALE
from tests.ingest.uploads import dataset, first_error, preview, upload
from tests.support import PUBLIC_DATA, needs_public_data

pytestmark = needs_public_data
SAMPLES = PUBLIC_DATA.parent / "samples"
LOANS = PUBLIC_DATA / "lendingclub-2015-12.csv"
FUNDS = "nippon-india-funds-2025-07.xls"
FUND = {"columns": {"id": "ISIN", "market_value": "Market/Fair Value ( Rs. in Lacs)"}}
WITH_ISIN = {"keep": [{"column": "ISIN", "op": "present"}]}
OPEN_LOANS = {"columns": {"ead": "out_prncp"}, "zero": "exclude"}


@pytest.mark.parametrize(
    "file, mapping, read, accepted",
    [
        (LOANS.name, "lendingclub", (999, 15_552_200), (999, 15_552_200)),
        (LOANS.name, OPEN_LOANS, (999, 1_112_594.03), (127, 1_112_594.03)),
        ("ishares-lqd-earlier.csv", None, (3004, 31_134_609_532.38), (3004, 31_134_609_532.38)),
        ("ishares-lqd-earlier.csv", "ishares", (3004, 31_134_609_532.38), (3002, 30_771_061_907.52)),
        ("ishares-lqd-later.csv", None, (3134, 35_053_071_321.12), (3134, 35_053_071_321.12)),
        ("ishares-lqd-later.csv", "ishares", (3134, 35_053_071_321.12), (3132, 34_804_644_781.60)),
        ("ibrd-loans-2020-11.csv", "ibrd", (8986, 215_533_262_449.13), (1850, 216_214_239_998.39)),
        (FUNDS, FUND | WITH_ISIN | {"sheet": "SD"}, (49, 101_352.70), (46, 95_937.95)),
        (FUNDS, FUND | WITH_ISIN | {"sheet": "IP"}, (144, 1_001_338.99), (139, 961_587.31)),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_portfolio_gives_its_published_rows_and_total(file, mapping, read, accepted):
    if isinstance(mapping, str):
        mapping = json.loads((SAMPLES / f"{mapping}.mapping.json").read_text())
    result = upload(PUBLIC_DATA / file, mapping)
    assert (result.reconciliation.read.rows, round(result.reconciliation.read.amount, 2)) == read
    assert (len(result.portfolio), round(result.total_ead, 2)) == accepted
    if "maturity_date" in result.portfolio.table:
        assert result.portfolio.table["maturity_date"].min() > date(2026, 1, 1)


def test_the_creditriskplus_portfolio_with_its_master_scale():
    scale = RATING_SCALE.from_table(dataset(PUBLIC_DATA / "csfp-rating-pd.csv"))
    mapping = {"columns": {"sector_weights": ["S1", "S2", "S3"]}, "units": {"maturity": "days"}, "rating_scale": scale}
    table = upload(PUBLIC_DATA / "csfp-portfolio.csv", mapping).portfolio.table
    assert (table.height, table["ead"].sum(), set(table["maturity"])) == (25, 130_513_072, {1})
    assert round((table["ead"] * table["lgd"] * table["rating"].replace_strict(scale.pd)).sum(), 2) == 3_799_788.73


@pytest.mark.parametrize("letter", "abc")
def test_bonds_as_printed_in_a_thesis(letter):
    file = SAMPLES / f"bonds-{letter}-as-printed.tsv"
    table = upload(file, preview(file).suggested_mapping).portfolio.table
    printed = [line.replace(" ", "").replace(",", ".").split("\t") for line in file.read_text().splitlines()[1:]]
    assert table.select("ead", "duration", "nominal").rows() == [
        (int(row[1]), float(row[3]), int(row[5])) for row in printed
    ]


def test_a_lenders_grades_need_their_scale_and_the_dry_run_lists_them():
    first = preview(LOANS)
    assert first.suggested_mapping == {
        "columns": {"id": "id", "ead": "loan_amnt", "rating": "grade", "sector": "purpose"}
    }
    assert first.own_grades == tuple("ABCDEFG")
    assert "rating_scale" in first_error(LOANS, first.suggested_mapping).remedy


@pytest.mark.parametrize(
    "file, mapping, rows, figure, expected",
    [
        ("german.data", None, 1000, pl.col("column_5").sum(), 3_271_258),
        ("hmeq.csv", None, 5960, pl.col("LOAN").sum() + pl.col("DEBTINC").null_count(), 110_903_500 + 1267),
        ("mortgage-survival.xlsx", None, 1023, pl.col("ID").str.len_chars().max(), 18),
        ("rating-histories.csv", None, 4000, pl.col("Date").first(), date(2000, 5, 30)),
        ("agency-ratings.csv", None, 2029, pl.col("Date").get(2), date(2015, 3, 6)),
        ("sp-transitions-1981-2016.csv", {"header_row": 0, "first_row": 3}, 56, pl.col("column_8").get(3), 0.18),
        ("moodys-default-rates.csv", None, 95, pl.col("Ba").mean().round(4), 1.0624),
        ("fed-macro-history.csv", None, 192, pl.col("Date").max(), date(2023, 12, 31)),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_dataset_gives_its_published_rows_and_figures(file, mapping, rows, figure, expected):
    table = dataset(PUBLIC_DATA / file, mapping)
    assert (table.height, table.select(figure).item()) == (rows, expected)


def test_the_dry_run_leads_to_a_funds_holdings():
    first = preview(PUBLIC_DATA / FUNDS, {"sheet": "SD"})
    assert "no_security_code" in {notice.code for notice in first.warnings}
    accepted = preview(PUBLIC_DATA / FUNDS, first.suggested_mapping).reconciliation.accepted
    assert (accepted.rows, round(accepted.amount / 100_000, 2)) == (46, 95_937.95)  # the file is in lakhs
