"""The forms that are built from the OpenAPI document."""

import json

import pytest
from playwright.sync_api import expect

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.web import formats
from tailcap.web import labels as words

pytestmark = pytest.mark.system

_READ_BACK = """async (requests) => {
  const stored = await (await import("/ui/js/forms/stored.js")).storedChoices();
  const { requestForm } = await import("/ui/js/forms/request.js");
  const form = (model) => requestForm(model, requests[model.name], stored, {});
  const read = (model) => JSON.parse(form(model).querySelector("pre").textContent);
  return JSON.stringify(Object.fromEntries(stored.models.map((model) => [model.name, read(model)])));
}"""
_SUBJECT = {"exposures", "records", "portfolio_id", "dataset_id", "as_of", "currency", "eur_rate"}


def in_browser(user, module, expression, given):
    user.open()
    return user.page.evaluate(
        f"async (given) => {{ const it = await import('/ui/js/{module}.js'); return {expression}; }}", given
    )


def test_every_form_gives_back_the_request_that_it_was_filled_with(user):
    """With every default written out, as a stored run has it when it is run again."""
    schemas = {name: each.parameters for name, each in CALCULATIONS.items()} | {
        name: each.request for name, each in QUERIES.items()
    }
    examples = {
        name: {key: value for key, value in each.example.items() if key not in _SUBJECT}
        for name, each in CALCULATIONS.items()
    }
    examples |= {name: each.example for name, each in QUERIES.items()}
    parsed = {name: schemas[name].model_validate(example) for name, example in examples.items()}
    user.open()
    for requests in (examples, {name: each.model_dump(mode="json") for name, each in parsed.items()}):
        read = json.loads(user.page.evaluate(_READ_BACK, json.loads(json.dumps(requests))))
        assert {name: schemas[name].model_validate(each) for name, each in read.items()} == parsed


def test_numbers_are_read_as_people_write_them_and_never_guessed(user):
    typed = {
        "0.999": 0.999,
        "99.9%": 0.999,
        "0.73 %": 0.0073,
        "25bp": 0.0025,
        "1.5m": 1.5e6,
        "2bn": 2e9,
        "−1e-3": -0.001,
    }
    typed |= {"1,500,000": 1.5e6, "1,500.5": 1500.5, "1 000": 1000}
    typed |= {text: text for text in ("1,000", "0,5", "0x10", "%", "9007199254740993")}
    assert in_browser(user, "forms/values", "given.map(it.toNumber)", list(typed)) == list(typed.values())


def test_a_list_is_never_split_inside_what_may_be_one_number(user):
    typed = {"0.99, 0.999": [0.99, 0.999], "0.99,0.999": [0.99, 0.999], "1,2,3": [1, 2, 3], "1 2; 3": [1, 2, 3]}
    typed |= {"21,500; 22,100": ["21,500", "22,100"], "2,5 1,8": ["2,5", "1,8"], "21 500; 1": ["21 500", 1]}
    assert in_browser(user, "forms/values", "given.map(it.toNumbers)", list(typed)) == list(typed.values())


def test_the_browser_and_the_report_write_figures_and_names_alike(user):
    values = [0, 1, -2.5, 0.012345, 12.3456, 999.994, 1234.6, -1e9, 0.99999, 0.07, 0.00002]
    written = in_browser(user, "format", "given.map((each) => [it.number(each), it.percent(each)])", values)
    assert written == [[formats.number(each), formats.percent(each)] for each in values]
    names = ["es_contribution", "as_of", "marginal-scr", "constructor"]
    assert in_browser(user, "words", "given.map(it.label)", names) == list(map(words.label, names))


def test_a_run_that_is_edited_and_not_changed_gives_the_same_result(user, http, calculate, sample):
    first = calculate(
        "irb", portfolio_id=sample, regime="crr3", as_of="2026-06-30", phase_in=False, group_by=["sector"]
    )
    user.open(f"/runs/{first['id']}")
    user.follow("Edit and rerun")
    user.press("Run")
    second = http.get(f"/v1/runs/{user.run_id()}").json()
    assert second["id"] != first["id"]
    assert [second[part] for part in ("as_of", "parameters", "result")] == [
        first[part] for part in ("as_of", "parameters", "result")
    ]


def test_an_error_unfolds_and_marks_its_field(user, sample):
    user.expected_statuses.add(422)
    user.open(f"/models/creditriskplus?portfolio={sample}")
    more = user.page.get_by_text("More options")
    more.click()
    user.field("loss_unit").fill("-5")
    more.click()
    user.press("Run")
    expect(user.page.get_by_role("alert")).to_contain_text("loss_unit")
    expect(user.page.locator(".field.invalid:visible")).to_have_attribute("data-path", "loss_unit")


def test_a_run_is_made_and_read_with_the_keyboard_alone(user, sample):
    keys = user.page.keyboard
    user.open(f"/models/creditriskplus?portfolio={sample}")
    user.sees("More options")
    for key in ("Tab", "Enter", "Tab", "Tab", "Tab"):  # skip to the content, pass the way back and the portfolio
        keys.press(key)
    keys.type("95%\n")
    user.sees("Risk measures")
    user.sees("95%")
    while user.page.evaluate("() => document.activeElement.role") != "tab":
        keys.press("Tab")
    keys.press("ArrowRight")
    expect(user.page.get_by_role("tab", name="Rows")).to_be_focused()
    user.sees("1–25 of")


def test_a_column_that_is_given_twice_stops_a_quote(user):
    sent = []
    user.page.on("request", lambda request: request.method == "POST" and sent.append(request.url))
    user.open("/models/pricing")
    exposure = user.page.locator('.field[data-path="exposure"]')
    exposure.get_by_role("button", name="Add a column").click()
    user.page.keyboard.type("pd")
    exposure.get_by_label("pd", exact=True).last.fill("0.5")
    user.press("Calculate")
    expect(exposure.get_by_role("alert")).to_contain_text("“pd” is given more than once")
    assert not sent
    exposure.get_by_role("button", name="Remove").last.click()
    user.press("Calculate")
    user.sees("Download as JSON")


def test_a_form_has_the_defaults_of_the_document_and_only_models_have_forms(user):
    models = {each["name"]: each for each in in_browser(user, "catalogue", "(await it.catalogue()).models", None)}
    assert set(models) == {*CALCULATIONS, *QUERIES}
    currency = models["irb"]["request"]["properties"]["currency"]
    assert (currency["default"], currency["description"]) == ("EUR", "The currency of every amount.")
