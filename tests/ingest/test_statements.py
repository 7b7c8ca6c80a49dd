"""Statements with totals above their rows, or with their table repeated. The sums are worked by hand."""

import numpy as np
import pytest

from tests.ingest.uploads import dataset, first_error, upload, warnings_of

HEADER = "Name,Rating,Coupon,Market Value\n"
STATES = "Northland 2031,AAA,2.5%,400\nSouthland 2030,AA,3%,200\n"
COMPANIES = "Alder,BBB,4%,250\nBirch,A,3.5%,150\n"
SECTIONS = f"Government bonds,,,600\n{STATES}Corporate bonds,,,400\n{COMPANIES}"
TITLE = 'Demo Fund\nPositions on,"Jun 30, 2026"\nUnits in issue,"5,000"\n\n'


@pytest.mark.parametrize(
    "body",
    [
        SECTIONS,
        f"{SECTIONS}Total,,,1000\n",
        f"Bonds,,,1000\n{SECTIONS}",
        f"Grand Total,,,1000\n{SECTIONS}",
        f"Grand Total,,,1000\n{STATES}{COMPANIES}",
        f"Total,AA,3.1%,1000\n{STATES}{COMPANIES}",
        f"Portfolio,,,1000\n{STATES}{COMPANIES}",
        f",,,1000\n{STATES}{COMPANIES}",
        f"Grand Total,,,1000\n{STATES}Subtotal,,,600\n{COMPANIES}Subtotal,,,400\n",
        f"Government bonds,,2.7%,600\n{STATES}Corporate bonds,,3.8%,400\n{COMPANIES}",
        f"Listed securities\n{SECTIONS}",
    ],
)
def test_totals_above_their_rows_are_skipped(body):
    accepted = upload(HEADER + body).reconciliation.accepted
    assert (accepted.rows, accepted.amount) == (4, 1000)
    assert "may_be_total" not in warnings_of(HEADER + body)


def test_a_holding_that_looks_like_a_heading_stays():
    assert upload(f"{HEADER}{SECTIONS}Cash,,,35\n").total_ead == 1035
    assert upload(f"{HEADER}Cash,,,35\n{STATES}").total_ead == 635
    assert upload(f"{HEADER}Cedar,BB,6%,35\n{SECTIONS}").total_ead == 1035


def test_a_lone_heading_that_adds_up_gets_a_warning():
    assert warnings_of(HEADER + SECTIONS.replace(",600", ",n/a"))["may_be_total"].rows == (5,)


@pytest.mark.parametrize(
    "content",
    [
        "id,rating,ead\nL1,,600\nL2,A,100\nL3,B,200\nL4,A,300\n",
        "Name,ead\nStates,600\nNorth,400\nSouth,200\nCompanies,400\nAlder,250\nBirch,150\n",
    ],
    ids=["an id like the others", "no gaps"],
)
def test_a_line_that_only_adds_up_stays_with_a_warning(content):
    assert len(upload(content).portfolio) == content.count("\n") - 1
    assert warnings_of(content)["may_be_total"].rows[0] == 2


@pytest.mark.parametrize("seed", range(20))
def test_any_sections_give_their_rows_and_the_rows_alone_lose_none(seed):
    random = np.random.default_rng(seed)
    sections = [random.uniform(1, 1e6, random.integers(2, 9)).round(2) for _ in range(random.integers(2, 6))]
    rows = [[f"Bond {at},{random.choice(['A', ''])},3%,{each}" for at, each in enumerate(part)] for part in sections]
    headed = [[f"Some bonds,,,{part.sum():.2f}", *lines] for part, lines in zip(sections, rows, strict=True)]
    for blocks in (rows, headed):
        read = upload(HEADER + "\n".join(line for block in blocks for line in block))
        assert read.portfolio.table["market_value"].to_list() == np.concatenate(sections).tolist()


@pytest.mark.parametrize(
    ("title", "second"),
    [
        (TITLE, STATES + COMPANIES),
        ("", STATES + COMPANIES),
        (TITLE, COMPANIES + STATES),
        (TITLE, (STATES + COMPANIES).replace("0\n", "1\n")),
    ],
    ids=["copy", "copy with no title", "in another order", "with other amounts"],
)
def test_a_statement_printed_twice_is_rejected_with_the_line_where_it_ends(title, second):
    first = title + HEADER + STATES + COMPANIES
    content, last_row = f"{first}\n{title}{HEADER}{second}", first.count("\n")
    problem = first_error(content)
    assert problem.code == "repeated_table"
    assert f'"last_row": {last_row} ' in problem.remedy
    assert upload(content, {"last_row": last_row}).total_ead == 1000


def test_pages_are_one_table_unless_they_come_again():
    pages = f"{TITLE}Page 1\n{HEADER}{STATES}{TITLE}Page 2\n{HEADER}{COMPANIES}"
    assert upload(pages).total_ead == 1000
    assert set(warnings_of(pages)) == {"lines_skipped"}
    assert first_error(pages + pages).code == "repeated_table"


def test_rows_with_no_names_are_a_copy_only_in_their_order():
    page = "rating,ead\nA,10\nA,10\nB,20\n"
    assert upload(f"{page}rating,ead\nB,20\nA,10\nB,20\n").total_ead == 90
    assert first_error(page * 3).code == "repeated_table"


def test_a_statement_of_another_date_is_a_second_table():
    pages = (f'Positions on,"{day}, 2026"\n{HEADER}{STATES}' for day in ("Jun 30", "Mar 31"))
    assert first_error(next(pages) + next(pages).replace("00\n", "50\n")).code == "repeated_table"


def test_names_that_repeat_under_a_bare_header_get_a_warning():
    content = "Name,Year,ead\nAlder,2025,10\nBirch,2025,20\nName,Year,ead\nAlder,2026,11\nBirch,2026,21\n"
    assert dataset(content).height == 4
    assert warnings_of(content)["may_be_repeated_table"].severity == "high"


@pytest.mark.parametrize(
    ("test", "unmatched"),
    [
        ({"column": "Status", "op": "!=", "value": "Repayed"}, "Repayed"),
        ({"column": "Status", "op": "in", "value": ["live", "Defualt"]}, "Defualt"),
        ({"column": "Status", "op": "not_contains", "value": "closed"}, "closed"),
        ({"column": "ead", "op": "not_in", "value": [100, 7]}, "7"),
        ({"column": "Status", "op": "!=", "value": "REPAID"}, None),
        ({"column": "Opened", "op": "==", "value": "2026-01-31"}, None),
        ({"column": "Status", "op": "!=", "value": None}, None),
        ({"column": "ead", "op": ">", "value": 7}, None),
    ],
)
def test_a_keep_value_that_matches_no_cell_gets_a_warning(test, unmatched):
    content = "ead,Status,Opened\n100.0,Live,31/01/2026\n200,Repaid,28/02/2026\n"
    warning = warnings_of(content, {"keep": [test]}).get("filter_value_unmatched")
    assert f"matches {unmatched}." in warning.message if unmatched else warning is None


COLUMNS = "Name,Rating,Market value,Duration\n"
FIRST, SECOND = "a,A,110.25,4\nb,A,230.10,5\nc,A,370.33,6\n", "d,BBB,1300.70,3\ne,BBB,520.45,7\n"
SUMMARY = "Government,,710.68,\nCorporate,,1821.15,\n"


@pytest.mark.parametrize(
    "body",
    [
        f"{FIRST}Government bonds,,710.68,\n{SECOND}Corporate bonds,,1821.15,\n",
        f"{FIRST}Government bonds,,710.68,5.4\n{SECOND}Corporate bonds,,1821.15,4.1\nTotal,,2531.83,\n",
        f"{FIRST}Government bonds,,710.68,\n{SECOND}Corporate bonds,,1821.15,\nBonds,,2531.83,\n",
        f"{FIRST}Government bonds,,710.68,\n{SECOND}",
        f"{FIRST}Carried forward,,710.68,\n{COLUMNS}Brought forward,,710.68,\n{SECOND}",
        f"{FIRST}Übertrag,,710.68,\nÜbertrag,,710.68,\n{SECOND}",
        f"{FIRST}A Ergebnis,,710.68,\n{SECOND}BBB Ergebnis,,1821.15,\nGesamtergebnis,,2531.83,\n",
        f"{FIRST}{SECOND}{SUMMARY}",
        f"{FIRST}{SECOND}Total,,2531.83,\nBy sector,,,\n{SUMMARY}Total,,2531.83,\n",
        f"{FIRST}{SECOND}{SUMMARY}Short,,1410.95,\nLong,,1120.88,\n",
    ],
)
def test_subtotals_below_their_rows_and_closing_summaries_are_skipped(body):
    accepted = upload(COLUMNS + body).reconciliation.accepted
    assert (accepted.rows, accepted.amount) == (5, pytest.approx(2531.83))
    assert set(warnings_of(COLUMNS + body)) == {"lines_skipped"}


def test_subtotals_with_no_gaps_below_their_rows_get_a_warning():
    content = "Name,ead\nNorth,400\nSouth,200\nStates,600\nAlder,250\nBirch,150\nCompanies,400\n"
    assert warnings_of(content)["may_be_total"].rows == (4, 7)


@pytest.mark.parametrize("label", ["Grand Total", "Total"])
def test_a_total_that_comes_first_is_compared_with_the_rows(label):
    assert "stated_total_differs" in warnings_of(f"{COLUMNS}{label},,3000,\n{FIRST}{SECOND}")
    assert upload(f"{COLUMNS}{label},,2531.83,\n{FIRST}{SECOND}").reconciliation.stated_total == pytest.approx(2531.83)


@pytest.mark.parametrize(("stated", "converted"), [(3000, 120), (120, 120), (3100, 124)])
def test_a_total_may_be_in_the_currency_of_its_rows(stated, converted):
    content, mapping = f"id,ead,currency\nA,1000,CZK\nB,2000,CZK\nTotal,{stated},\n", {"fx_rates": {"CZK": 0.04}}
    assert upload(content, mapping).reconciliation.stated_total == pytest.approx(converted)
    assert ("stated_total_differs" in warnings_of(content, mapping)) == (converted != 120)


@pytest.mark.parametrize("layout", ["{unrated}{rated}", "{rated}{unrated}"])
def test_a_round_amount_that_equals_the_others_stays_with_a_warning(layout):
    rows = layout.format(unrated="Alpha,,10000\n", rated="Beta,A,1000\nGamma,A,2000\nDelta,BBB,3000\nEps,A,4000\n")
    assert upload(f"Name,Rating,Market value\n{rows}").total_ead == 20000
    assert warnings_of(f"Name,Rating,Market value\n{rows}")["may_be_total"].severity == "high"


@pytest.mark.parametrize(
    ("label", "amount", "code"),
    [("Total Return Bond Fund", 3031.83, "may_be_total"), ("Total Energy", 2531.83, "may_be_data")],
)
def test_a_line_called_total_that_adds_up_to_nothing_gets_a_warning(label, amount, code):
    first, second = ("".join(f"XS{row[0].upper()}1,{row}" for row in part.splitlines(True)) for part in (FIRST, SECOND))
    content = f"ISIN,{COLUMNS}{first},{label},,500,\n{second}"
    assert upload(content).total_ead == pytest.approx(amount)
    assert (warnings_of(content)[code].rows, warnings_of(content)[code].severity) == ((5,), "high")


def test_equal_amounts_among_empty_cells_are_no_sign_of_a_total():
    rows = "a,7,100000,\nb,11,,9\nc,13,100000,\nd,17,,5\ne,19,30000,\nf,23,,3\ng,29,30000,\nh,31,,2\n"
    assert "may_be_total" not in warnings_of("id,ead,collateral_value,guarantee_amount\n" + rows)
