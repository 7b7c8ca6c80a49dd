"""What kind of obligor and claim a row is. Both approaches ask these questions."""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import EXPOSURES
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import exceeds
from tailcap.tables.spec import Column
from tailcap.tables.view import TableView

STANDARDISED_CLASSES = (
    "sovereign",
    "regional_government",
    "public_sector",
    "development_bank",
    "international_organisation",
    "institution",
    "corporate",
    "retail",
    "mortgage",
    "default",
    "high_risk",
    "covered_bond",
    "short_term",
    "funds",
    "equity",
    "other",
)
IRB_CLASSES = (
    "sovereign",
    "regional_government",
    "public_sector",
    "institution",
    "corporate_sme",
    "specialised_lending",
    "corporate",
    "retail_mortgage_sme",
    "retail_mortgage",
    "retail_qrre",
    "retail_other_sme",
    "retail_other",
)
REPORTING_CLASSES = tuple(dict.fromkeys(STANDARDISED_CLASSES + IRB_CLASSES))
CLASS = {name: code for code, name in enumerate(REPORTING_CLASSES)}
GROUP = "group_id"
SHORT_TERM_STEP = "short_term_step"
BASEL_COLUMNS = EXPOSURES.with_columns(Column(SHORT_TERM_STEP, "choice", "The step of a short-term rating, from 0."))
"""The exposure table's columns, and the one that is derived for the rules."""


def is_retail(book: TableView) -> Bools:
    return book.among("exposure_class", "retail_mortgage", "retail_qrre", "retail_other")


def is_individual(book: TableView) -> Bools:
    return is_retail(book) & ~book.given("turnover")


def is_corporate(book: TableView) -> Bools:
    return book.among("exposure_class", "corporate", "insurer")


def is_financial(book: TableView) -> Bools:
    return book.among("exposure_class", "institution", "insurer") | book.flags(
        "financial", book.flags("large_financial")
    )


def is_subordinated(book: TableView) -> Bools:
    return book.among("seniority", "senior_subordinated", "subordinated", "junior_subordinated")


def is_slotted(book: TableView) -> Bools:
    return book.among("approach", "slotting") | (book.given("slot") & ~book.given("approach"))


def is_revolving(book: TableView) -> Bools:
    return book.flags("revolving", book.given("ccf") & (book.numbers("undrawn") > 0))


def is_home_loan(book: TableView) -> Bools:
    return book.among("property_type", "residential")


def is_sme(book: TableView, rulebook: Rulebook) -> Bools:
    limit = rulebook.rules.standardised.sme_turnover
    if limit is None or not book.has("turnover"):
        return book.nowhere()
    sized = book.given("turnover") & (is_corporate(book) | is_retail(book))
    if not sized.any():
        return sized
    return sized & ~exceeds(book.numbers("turnover"), limit.value / rulebook.euros("The SME threshold"))


def group_totals(book: TableView, amounts: Floats) -> Floats:
    """For each row, the sum of `amounts` over its group of connected obligors."""
    if not book.has(GROUP):
        return amounts
    groups = book.codes(GROUP)
    summed: Floats = totals_by(groups, amounts, int(groups.max()) + 1).take(groups)
    return summed


def owed(book: TableView) -> Floats:
    """What the group has drawn, defaults included and claims secured on homes left out."""
    return group_totals(book, np.where(is_home_loan(book), 0, book.numbers("drawn")))


def owed_with_homes(book: TableView) -> Floats:
    return group_totals(book, book.numbers("drawn"))
