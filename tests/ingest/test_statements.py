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
