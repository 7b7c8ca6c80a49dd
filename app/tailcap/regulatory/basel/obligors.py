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


def is_retail(view: TableView) -> Bools:
    """Return where the exposure class is one of the retail classes."""
    return view.among("exposure_class", "retail_mortgage", "retail_qrre", "retail_other")


def is_individual(view: TableView) -> Bools:
    """Return where a retail obligor is a person, which is assumed if it has no turnover."""
    return is_retail(view) & ~view.given("turnover")


def is_corporate(view: TableView) -> Bools:
    """Return where the obligor is a corporate or an insurer."""
    return view.among("exposure_class", "corporate", "insurer")


def is_financial(view: TableView) -> Bools:
    """Return where the obligor is a bank or an insurer, or is flagged as a financial entity."""
    return view.among("exposure_class", "institution", "insurer") | view.flags(
        "financial", view.flags("large_financial")
    )


def is_subordinated(view: TableView) -> Bools:
    """Return where the claim ranks below senior debt."""
    return view.among("seniority", "senior_subordinated", "subordinated", "junior_subordinated")


def is_slotted(view: TableView) -> Bools:
    """Return where a row requests slotting, or gives a slot and no approach."""
    return view.among("approach", "slotting") | (view.given("slot") & ~view.given("approach"))


def is_revolving(view: TableView) -> Bools:
    """Return where a facility revolves. Without the flag, one with its own CCF and an undrawn amount is taken to."""
    return view.flags("revolving", view.given("ccf") & (view.numbers("undrawn") > 0))


def is_home_loan(view: TableView) -> Bools:
    """Return where the exposure is secured on residential property."""
    return view.among("property_type", "residential")


def is_sme(view: TableView, rulebook: Rulebook) -> Bools:
    """Return where a corporate or retail obligor's turnover is within the regime's SME threshold."""
    limit = rulebook.rules.standardised.sme_turnover
    if limit is None or not view.has("turnover"):
        return view.nowhere()
    sized = view.given("turnover") & (is_corporate(view) | is_retail(view))
    if not sized.any():
        return sized
    return sized & ~exceeds(view.numbers("turnover"), limit.value / rulebook.eur_rate("The SME threshold"))


def group_totals(view: TableView, amounts: Floats) -> Floats:
    """Return for each row the sum of `amounts` over its group of connected obligors."""
    if not view.has(GROUP):
        return amounts
    groups = view.codes(GROUP)
    summed: Floats = totals_by(groups, amounts, int(groups.max()) + 1).take(groups)
    return summed


def group_drawn(view: TableView) -> Floats:
    """Return what each row's group has drawn, including defaulted exposures and excluding home loans."""
    return group_totals(view, np.where(is_home_loan(view), 0, view.numbers("drawn")))


def group_drawn_with_homes(view: TableView) -> Floats:
    """Return what each row's group has drawn, including home loans."""
    return group_totals(view, view.numbers("drawn"))
