"""The weight of a senior, unsecured claim on each kind of obligor. A guarantor or an issuer is weighed the same way."""

from collections.abc import Callable

import numpy as np

from tailcap.core.rules import Rule
from tailcap.credit.countries import text_code
from tailcap.numerics.arrays import MISSING, Bools, Codes, Floats, or_zero
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.regulatory.basel import obligors
from tailcap.regulatory.basel.conversion import standardised_ccf
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import ClubWeights, RatedWeights, ScraRules
from tailcap.regulatory.basel.standardised.countries import currencies, in_eea_currency, in_local_currency
from tailcap.regulatory.basel.standardised.steps import by_step, own_steps, steps
from tailcap.regulatory.basel.workings import exceeds
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_REPORTED_AS = {"central_bank": "sovereign", "insurer": "corporate"} | dict.fromkeys(
    ("retail_mortgage", "retail_qrre", "retail_other"), "retail"
)
_CLASSES = np.array([obligors.CLASS[_REPORTED_AS.get(name, name)] for name in EXPOSURE_CLASSES], dtype=np.int8)
_SOVEREIGN = ("sovereign", "central_bank")
_PUBLIC = ("regional_government", "public_sector")


def counterparty_classes(book: TableView) -> Codes:
    return _CLASSES.take(book.codes("exposure_class"))


def counterparty_weights(book: TableView, rulebook: Rulebook) -> TracedValues:
    """NaN for equity and other assets, which have no obligor."""
    rules = rulebook.rules.standardised.obligors
    if isinstance(rules, ClubWeights):
        return _by_membership(book, rulebook, rules)
    public, listed = book.among("exposure_class", *_PUBLIC), book.flags("treated_as_sovereign")
    development = book.among("exposure_class", "development_bank")
    kinds: tuple[tuple[Bools, Callable[[TableView, Rulebook, RatedWeights], TracedValues]], ...] = (
        (book.among("exposure_class", *_SOVEREIGN) | (public & listed), _sovereigns),
        (public & ~listed, _public_sector),
        (development & ~listed, _development_banks),
        (book.among("exposure_class", "institution"), _banks),
        (obligors.is_corporate(book), _corporates),
        (obligors.is_retail(book), _retail),
    )
    weight = TracedValues.blank(book.size)
    for rows, weigh in kinds:
        if rows.any():
            weight.fill(rows, weigh(book.where(rows), rulebook, rules))
    exempt = (development & listed) | book.among("exposure_class", "international_organisation")
    weight.put(exempt, rules.listed_body.value, rulebook.cite("listed body", rules.listed_body))
    return weight


def beyond_retail(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> Bools:
    """Retail rows whose group owes more than the class allows."""

    def converted(whole: TableView) -> Floats:
        counted, undrawn = obligors.is_retail(whole) & ~obligors.is_home_loan(whole), whole.numbers("undrawn", 0)
        ccf = standardised_ccf(whole.muted(), rulebook, counted & (undrawn > 0)).values
        return obligors.group_totals(whole, np.where(counted, whole.numbers("drawn", 0) + or_zero(ccf) * undrawn, 0))

    retail = obligors.is_retail(book)
    if not retail.any():
        return retail
    owed = (
        book.across_table(f"retail under {rulebook.regime}", converted)
        if rules.retail_limit_counts_undrawn
        else book.across_table("owed", obligors.owed)
    )
    if not (retail & (owed > 0)).any():
        return book.nowhere()
    return retail & exceeds(owed, rules.retail_limit.value / rulebook.euros("The retail limit"))


def _sovereigns(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    own, state = own_steps(book), steps(book, "sovereign_rating")
    step = np.where((state != MISSING) & ((own == MISSING) | book.among("exposure_class", *_PUBLIC)), state, own)
    weight = TracedValues(by_step(rules.sovereign, step), rulebook.cite("sovereign", rules.sovereign))
    if rules.eea_sovereign is not None:
        citation = rulebook.cite("member state in its own currency", rules.eea_sovereign)
        weight.put(in_eea_currency(book, rulebook), rules.eea_sovereign.value, citation)
    if (home := rulebook.options.home_sovereign) is not None:
        at_home = book.codes("country").astype(np.int64) == text_code(home.country)
        at_home &= currencies(book, rulebook) == text_code(home.currency)
        weight.lower_to(
            at_home, home.risk_weight, rulebook.cite("home sovereign", rulebook.rules.options["home_sovereign"])
        )
    return weight


def _public_sector(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    step = own_steps(book)
    weight = TracedValues(by_step(rules.public_sector, step), rulebook.cite("public sector", rules.public_sector))
    settled = TracedValues.blank(book.size)
    if rules.eea_regional is not None:
        domestic = book.among("exposure_class", "regional_government") & in_eea_currency(book, rulebook)
        settled.put(domestic, rules.eea_regional.value, rulebook.cite("region in its own currency", rules.eea_regional))
    if (rule := rules.short_public_sector) is not None:
        short = book.numbers("original_maturity") <= rules.short_term_years.value
        settled.put(
            short & book.among("exposure_class", "public_sector"), rule.value, rulebook.cite("short-term", rule)
        )
    by_state = (
        (step == MISSING) & rules.unrated_public_sector_by_sovereign
    ) | rulebook.options.public_sector_by_sovereign
    _put_by_sovereign(book, rulebook, rules, weight, by_state & (settled.citation == 0))
    weight.put(settled.citation > 0, settled.values, settled.citation)
    return weight


def _development_banks(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    step, table = own_steps(book), rules.development_bank or rules.bank
    weight = TracedValues(by_step(table, step), rulebook.cite("development bank", table))
    _put_by_sovereign(book, rulebook, rules, weight, (step == MISSING) & (rules.development_bank is None))
    return weight


def _banks(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    step = own_steps(book)
    unrated = step == MISSING
    weight = TracedValues(by_step(rules.bank, step), rulebook.cite("bank", rules.bank))
    if rulebook.options.banks_by_sovereign:
        _put_by_sovereign(book, rulebook, rules, weight, ~book.nowhere())
        return weight
    original = book.numbers("original_maturity")
    term = np.where(
        ~unrated & rules.rated_short_term_is_residual, np.fmin(book.numbers("maturity"), original), original
    )
    short = term <= rules.short_term_years.value
    if rules.short_trade_years is not None:
        short |= book.among("facility", "trade") & (original <= rules.short_trade_years.value)
    weight.put(short, by_step(rules.short_bank, step), rulebook.cite("bank, short-term", rules.short_bank))
    if rules.scra is not None:
        _put_graded(book, rulebook, rules, rules.scra, weight, unrated, short)
    elif rules.unrated_bank_by_sovereign:
        _put_by_sovereign(book, rulebook, rules, weight, unrated & ~short)
    else:
        _raise_to_sovereign(book, rulebook, rules, weight, unrated, rules.unrated_sovereign_floor)
    return weight


def _put_graded(
    book: TableView,
    rulebook: Rulebook,
    rules: RatedWeights,
    scra: Rule[ScraRules],
    weight: TracedValues,
    rows: Bools,
    short: Bools,
) -> None:
    """The standardised credit risk assessment approach, for unrated banks."""
    if not rows.any():
        return
    book.warn(
        "bank_grade_assumed", "An unrated bank with no grade counts as grade A.", rows & ~book.given("scra_grade")
    )
    grade, table = np.maximum(book.codes("scra_grade"), 0), scra.value
    graded = np.where(short, np.array(table.short_term)[grade], np.array(table.weights)[grade])
    weight.put(rows, graded, rulebook.cite("unrated bank, by its grade", scra))
    strong = (book.numbers("obligor_cet1_ratio") >= table.strong_cet1_ratio) & (
        book.numbers("obligor_leverage_ratio") >= table.strong_leverage_ratio
    )
    weight.lower_to(rows & (grade == 0) & strong, table.strong_weight, rulebook.cite("unrated bank, strong", scra))
    if book.has("sovereign_rating"):
        short_trade = book.among("facility", "trade") & (book.numbers("original_maturity") < 1)
        foreign = rows & ~in_local_currency(book, rulebook, unknown=True) & ~short_trade
        _raise_to_sovereign(book, rulebook, rules, weight, foreign, scra)


def _corporates(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    step = own_steps(book)
    weight = TracedValues(by_step(rules.corporate, step), rulebook.cite("corporate", rules.corporate))
    _raise_to_sovereign(book, rulebook, rules, weight, step == MISSING, rules.unrated_sovereign_floor)
    if rules.corporate_sme is not None:
        sme = (step == MISSING) & obligors.is_sme(book, rulebook)
        weight.put(sme, rules.corporate_sme.value, rulebook.cite("unrated SME", rules.corporate_sme))
    return weight


def _retail(book: TableView, rulebook: Rulebook, rules: RatedWeights) -> TracedValues:
    weight = TracedValues(np.full(book.size, rules.retail.value), rulebook.cite("retail", rules.retail))
    for flag, rule in (("transactor", rules.transactor), ("salary_backed", rules.salary_backed)):
        if rule is not None:
            weight.put(book.flags(flag), rule.value, rulebook.cite(f"retail, {flag.replace('_', '-')}", rule))
    large = beyond_retail(book, rulebook, rules)
    book.warn(
        "above_retail_limit", f"The obligor owes more than the retail limit ({rules.retail_limit.source}).", large
    )
    weight.put(large, rules.large_retail.value, rulebook.cite("above the retail limit", rules.large_retail))
    firms = large & book.given("turnover")
    if firms.any():
        weight.fill(firms, _corporates(book.where(firms), rulebook, rules))
    return weight


def _put_by_sovereign(
    book: TableView, rulebook: Rulebook, rules: RatedWeights, weight: TracedValues, rows: Bools
) -> None:
    if rows.any():
        message = "The weight follows the sovereign's rating, which is missing, so the sovereign counts as unrated."
        book.warn("sovereign_unrated", message, rows & ~(book.codes("sovereign_rating") != MISSING))
        weights = by_step(rules.by_sovereign, steps(book, "sovereign_rating"))
        weight.put(rows, weights, rulebook.cite("by the sovereign's rating", rules.by_sovereign))


def _raise_to_sovereign(
    book: TableView,
    rulebook: Rulebook,
    rules: RatedWeights,
    weight: TracedValues,
    rows: Bools,
    rule: Rule[object] | None,
) -> None:
    if rule is not None and book.has("sovereign_rating"):
        floor = by_step(rules.sovereign, steps(book, "sovereign_rating"))
        weight.raise_to(
            rows & (book.codes("sovereign_rating") != MISSING), floor, rulebook.cite("no less than its sovereign", rule)
        )


def _by_membership(book: TableView, rulebook: Rulebook, rules: ClubWeights) -> TracedValues:
    sovereign, bank = book.among("exposure_class", *_SOVEREIGN), book.among("exposure_class", "institution")
    public = book.among("exposure_class", *_PUBLIC)
    short_bank = bank & (
        np.fmin(book.numbers("maturity"), book.numbers("original_maturity")) <= rules.short_bank_years.value
    )
    asked = (sovereign | public | bank) & ~short_bank & ~book.given("oecd")
    book.require("country", asked, "Basel I asks whether the country is in the OECD.")
    member = book.flags("oecd", np.isin(book.codes("country"), [text_code(each) for each in rules.members.value]))
    domestic = in_local_currency(book, rulebook, unknown=False)
    multilateral = book.among("exposure_class", "development_bank", "international_organisation")
    weight = TracedValues(np.full(book.size, rules.other.value), rulebook.cite("any other claim", rules.other))
    for rows, what, rule in (
        (sovereign & (member | domestic), "sovereign in the OECD, or in its own currency", rules.sovereign),
        ((bank & member) | short_bank, "bank in the OECD, or for up to a year", rules.bank),
        (public & member, "public sector in the OECD", rules.public_sector),
        (multilateral, "development bank", rules.development_bank),
    ):
        weight.put(rows, rule.value, rulebook.cite(what, rule))
    return weight
