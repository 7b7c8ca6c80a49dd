"""From a file to a first figure, by the page's own controls."""

import json
import re

import pytest
from playwright.sync_api import expect

from tailcap.web.formats import compact
from tests.ingest.uploads import workbook
from tests.support import PUBLIC_DATA, needs_public_data

pytestmark = pytest.mark.system

OWN_FILE = b"""Loan;Owed;Grade;Loss %;Status
1;100;A;40;open
2;200;B;50;open
3;300;G;60;open
4;999;G;60;closed
"""
DRY_RUN, SAVED_MAPPING = re.compile("dry_run"), re.compile("/v1/assumptions/mapping/")
HOSTILE = '<img src=x onerror="document.title=1"><a href="http://127.0.0.1/">x</a><b>%{x}</b>'


def choose(user, label, option):
    user.page.get_by_label(label, exact=True).select_option(label=option)


def write(user, label, text):
    user.page.get_by_label(label, exact=True).fill(text)
    user.page.keyboard.press("Tab")


def store_and_run(user, model):
    user.sees("Ready to store")
    user.press("Store portfolio")
    user.follow(model)
    user.press("Run")
    return user.run_id()


def test_columns_units_constants_grades_and_a_filter_are_mapped_by_hand(user, http):
    user.open()
    user.drop("own.csv", OWN_FILE)
    user.sees("separated by semicolons")
    for label, option in {
        "EAD from": "Owed",
        "EAD unit": "In thousands",
        "Rating from": "Grade",
        "LGD from": "Loss %",
        "LGD unit": "In percent",
        "Exposure class from": "One value for all rows",
        "Exposure class value": "Retail other",
    }.items():
        choose(user, label, option)
    for grade, pd in {"A": "1%", "B": "0.02", "G": "500bp"}.items():
        write(user, f"PD of {grade}", pd)
    user.press("Add a filter")
    write(user, "Column", "Status")
    write(user, "Value", "open")
    user.sees("3 rows · EUR 600,000")
    run = http.get(f"/v1/runs/{store_and_run(user, 'CreditRisk+')}").json()
    # 100,000 × 1% × 40% + 200,000 × 2% × 50% + 300,000 × 5% × 60%
    assert run["result"]["expected_loss"] == pytest.approx(11_400)
    expect(user.tile("Expected loss")).to_have_text("EUR 11.4k")
    user.follow("own")
    user.tab("Left out")
    user.sees("closed")


def stored_portfolio(user, http):
    user.page.wait_for_url(re.compile(r"#/portfolios/(?!new)"))
    return http.get(f"/v1/portfolios/{user.page.url.split('/')[-1]}").json()


def stored_ead(user, http):
    return stored_portfolio(user, http)["total_ead"]


def test_a_guess_is_stored_only_once_it_is_confirmed(user, http):
    user.open()
    user.drop("guessed.csv", b"id,Principal (thousands),Borrower\na,100,Alder\nb,250,Birch\n")
    expect(user.page.get_by_role("alert")).to_contain_text("No column holds the exposure")
    user.sees("Read obligor_id from Borrower.")
    user.press("Confirm: Read ead from Principal (thousands), in thousands.")
    user.sees("2 rows · EUR 350,000")
    user.press("Store portfolio")
    assert stored_portfolio(user, http)["mapping"] == {
        "columns": {"id": "id", "ead": "Principal (thousands)"},
        "units": {"ead": "thousands"},
    }


def test_another_sheet_drops_the_guesses_about_the_last(user, http):
    excel = workbook(
        Small=[["Principal", "lgd", "ccy", "id"], [100, 45, "CZK", "a"], [250, 40, "CZK", "b"]],
        Large=[["Principal", "lgd", "ead"], [1, 0.45, 7000], [2, 0.4, 2000]],
    )
    user.open()
    user.drop("two.xlsx", excel)
    user.press("Confirm all")
    user.sees("2 rows · CZK 350")
    choose(user, "Sheet", "Large")
    user.sees("2 rows · EUR 9,000")
    user.press("Store portfolio")
    assert stored_portfolio(user, http)["mapping"] == {"columns": {"lgd": "lgd", "ead": "ead"}, "sheet": "Large"}


def test_a_file_in_one_currency_is_not_stored_in_euros(user, http):
    user.open()
    user.drop("crowns.csv", b"id,ead,currency\na,100,CZK\nb,200,CZK\n")
    user.sees("Confirm the currency, or type another")
    user.press("Store portfolio")
    user.sees("Nothing is stored yet")
    user.press("Confirm: The amounts are in CZK.")
    user.sees("2 rows · CZK 300")
    user.press("Store portfolio")
    assert stored_portfolio(user, http)["currency"] == "CZK"


@pytest.mark.parametrize("edited", [False, True])
def test_a_saved_mapping_is_applied_as_saved_and_recorded_until_it_is_edited(user, http, edited):
    name, mapping = f"web-exact-{edited}", {"columns": {"ead": "Owed"}}
    for value in ({}, mapping):
        http.post("/v1/assumptions", json={"kind": "mapping", "name": name, "value": value}).raise_for_status()
    user.open()
    user.drop("next.csv", b"Owed,Borrower,Purpose\n100,Alder,car\n200,Birch,house\n")
    choose(user, "Saved mapping", f"Saved: {name}")
    user.sees("2 rows · EUR 300")
    if edited:
        choose(user, "EAD unit", "In thousands")
        user.sees("will not name the saved one")
    user.press("Store portfolio")
    stored = stored_portfolio(user, http)
    assert stored["mapping"] == mapping | ({"units": {"ead": "thousands"}} if edited else {})
    recorded = [(each["name"], each["version"]) for each in stored["assumptions"]]
    assert recorded == ([] if edited else [(f"{name}@2", 2)])


@pytest.fixture(scope="module")
def saved_mapping(http):
    """The option of a mapping that leaves out the closed loan of OWN_FILE, and so an EAD of 600."""
    mapping = {"columns": {"ead": "Owed", "rating": "Grade"}, "rating_scale": {"A": 0.01, "B": 0.02, "G": 0.05}}
    mapping["keep"] = [{"column": "Status", "op": "in", "value": ["open", "late"]}]
    http.post("/v1/assumptions", json={"kind": "mapping", "name": "web-monthly", "value": mapping}).raise_for_status()
    return "Saved: web-monthly"


@pytest.mark.parametrize("order", [("check", "mapping"), ("mapping", "check")], ids=" then ".join)
def test_a_saved_mapping_reads_the_next_file_in_any_order_of_responses(user, http, saved_mapping, order):
    user.open()
    release = {"check": user.hold(DRY_RUN), "mapping": user.hold(SAVED_MAPPING)}
    user.drop("next.csv", OWN_FILE)
    choose(user, "Saved mapping", saved_mapping)
    for response in order:
        release[response]()
    user.sees("3 rows · EUR 600")
    expect(user.page.get_by_label("PD of G")).to_have_value("0.05")
    user.press("Store portfolio")
    assert stored_ead(user, http) == 600


def test_nothing_is_stored_while_a_saved_mapping_is_loading(user, http, saved_mapping):
    user.open()
    user.drop("next.csv", OWN_FILE)
    choose(user, "EAD from", "Owed")
    user.sees("4 rows · EUR 1,599")
    release = user.hold(SAVED_MAPPING)
    choose(user, "Saved mapping", saved_mapping)
    user.press("Store portfolio")
    user.sees("Nothing is stored yet")
    release()
    user.sees("3 rows · EUR 600")
    user.press("Store portfolio")
    assert stored_ead(user, http) == 600


def test_a_saved_filter_keeps_a_value_that_holds_a_semicolon(user, http):
    mapping = {"columns": {"ead": "Owed"}, "keep": [{"column": "Status", "op": "not_in", "value": ["closed; paid"]}]}
    http.post("/v1/assumptions", json={"kind": "mapping", "name": "web-paid", "value": mapping}).raise_for_status()
    user.open()
    user.drop("next.csv", b"Loan,Owed,Status\n1,100,open\n2,20,closed; paid\n3,3,paid\n")
    choose(user, "Saved mapping", "Saved: web-paid")
    user.sees("2 rows · EUR 103")


@pytest.mark.parametrize("typed", ["123126", "02312026", "12"], ids=["two-digit year", "no such day", "incomplete"])
def test_a_reporting_date_that_is_not_a_whole_date_is_not_stored(user, typed):
    user.open()
    user.drop("dated.csv", b"id,ead\na,100\n")
    user.sees("Ready to store")
    user.page.locator("input[type=date]").first.press_sequentially(typed)
    user.press("Store portfolio")
    expect(user.page.get_by_role("alert")).to_contain_text("year of four digits")
    assert user.page.url.endswith("/portfolios/new")


def test_the_form_cannot_be_edited_while_the_file_is_being_stored(user, http):
    user.open()
    user.drop("plain.csv", b"id,ead\na,100\n")
    user.sees("Ready to store")
    release = user.hold(re.compile(r"/v1/portfolios\?(?!.*dry_run)"))
    user.press("Store portfolio")
    currency = user.page.get_by_placeholder("EUR", exact=True)
    currency.evaluate("field => field.focus()")
    user.page.keyboard.type("USD")
    expect(currency).to_have_value("")
    release()
    assert stored_ead(user, http) == 100


def test_a_saved_mapping_is_kept_whole_while_the_file_cannot_be_read_with_it(user, http):
    mapping = {"columns": {"ead": "Owed"}, "units": {"ead": "thousands"}, "header_row": 99}
    http.post("/v1/assumptions", json={"kind": "mapping", "name": "web-titled", "value": mapping}).raise_for_status()
    user.open()
    user.drop("next.csv", OWN_FILE)
    choose(user, "Saved mapping", "Saved: web-titled")
    expect(user.page.get_by_role("alert")).to_contain_text("99")
    user.page.get_by_text("More: value maps").click()
    write(user, "Header row", "1")
    user.sees("4 rows · EUR 1,599,000")


def test_a_bad_file_is_rejected_by_row_and_value(user):
    user.expected_statuses.add(422)
    user.open()
    user.drop("bad.csv", b"id,ead,pd,lgd\na,100,0.01,0.4\nb,100,lots,0.4\n")
    expect(user.page.get_by_role("alert")).to_contain_text("row 3: “lots”")
    user.press("Store portfolio")
    expect(user.page.get_by_role("alert")).to_contain_text("lots")
    assert user.page.url.endswith("/portfolios/new")


def test_hostile_text_stays_text_from_the_preview_to_the_charts(user):
    cell = '"{}"'.format(HOSTILE.replace('"', '""'))
    user.open()
    user.drop(
        f"{HOSTILE[:40]}.csv",
        f"id,ead,pd,lgd,sector,{cell}\n{cell},900,0.1,0.5,<b>s</b>,{cell}\nb,5,0.1,0.5,t,u\n".encode(),
    )
    expect(user.page.get_by_role("columnheader", name=HOSTILE).first).to_be_visible()
    store_and_run(user, "CreditRisk+")
    expect(user.chart("Contributions by sector").locator(".ytick text").first).to_have_text("<b>s</b>")
    names = user.chart("Contributions by name")
    names.locator(".point").first.hover(force=True)
    expect(names.locator(".hovertext")).to_contain_text(HOSTILE)
    user.tab("Rows")
    user.press(HOSTILE)
    expect(user.page.get_by_role("dialog").get_by_role("term").filter(has_text=HOSTILE)).to_be_visible()
    assert user.page.locator(":is(main, dialog) :is(img, b, svg a)").count() == 0


@needs_public_data
def test_the_lending_club_file_reaches_a_var_chart_with_no_json(user, http):
    reference = json.loads((PUBLIC_DATA.parent / "samples" / "lendingclub.mapping.json").read_text())
    user.open()
    user.drop("lendingclub.csv", (PUBLIC_DATA / "lendingclub-2015-12.csv").read_bytes())
    user.press("Confirm all")
    expect(user.page.get_by_role("alert")).to_contain_text("own grades")
    choose(user, "LGD from", "One value for all rows")
    write(user, "LGD value", "90%")
    for grade, pd in reference["rating_scale"].items():
        write(user, f"PD of {grade}", str(pd))
    run = http.get(f"/v1/runs/{store_and_run(user, 'CreditRisk+')}").json()
    assert run["result"]["ead"] == reference["control_total"]
    expect(user.chart("Loss distribution")).to_contain_text(
        f"VaR 99.9%: {compact(run['result']['measures'][1]['var'])}"
    )
