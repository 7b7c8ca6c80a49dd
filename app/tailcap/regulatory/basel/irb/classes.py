"""The IRB exposure classes, and what follows from the class alone: PD floors and correlations."""

from dataclasses import dataclass

import numpy as np

from tailcap.credit import irb as formulas
from tailcap.numerics.arrays import Bools, Codes, Floats
from tailcap.regulatory.basel.obligors import CLASS, is_corporate, is_financial, is_home_loan, is_retail, is_sme
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import ROUNDING, exceeds
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_PUBLIC = ("regional_government", "public_sector")


@dataclass(frozen=True)
class IrbClasses:
    """A mask for each IRB exposure class. Each row is in one of them, except equity, which is in none."""

    sovereign: Bools
    regional: Bools
    institution: Bools
    corporate: Bools
    mortgage: Bools
    qrre: Bools
    other_retail: Bools

    @property
    def retail(self) -> Bools:
        """The rows in any of the three retail classes."""
        return self.mortgage | self.qrre | self.other_retail

    def where(self, mask: Bools) -> "IrbClasses":
        """Return the classes of the rows in a mask."""
        return self if mask.all() else IrbClasses(**{name: members[mask] for name, members in vars(self).items()})


def irb_classes(view: TableView, rulebook: Rulebook) -> IrbClasses:
    """Return the IRB exposure class of each row."""
    rules = rulebook.irb
    public = view.among("exposure_class", *_PUBLIC)
    bank_like = public | view.among("exposure_class", "development_bank")
    sovereign = view.among("exposure_class", "sovereign", "central_bank", "international_organisation")
    sovereign |= bank_like & view.flags("treated_as_sovereign")
    regional = public & ~sovereign & (rules.regional_pd_floor is not None)
    retail = is_retail(view)
    mortgage = retail & (
        view.given("property_type") if rules.commercial_mortgage_is_mortgage.value else is_home_loan(view)
    )
    qrre = view.among("exposure_class", "retail_qrre") & ~mortgage
    return IrbClasses(
        sovereign=sovereign,
        regional=regional,
        institution=view.among("exposure_class", "institution") | (bank_like & ~sovereign & ~regional),
        corporate=is_corporate(view),
        mortgage=mortgage,
        qrre=qrre,
        other_retail=retail & ~mortgage & ~qrre,
    )


def reporting_classes(view: TableView, rulebook: Rulebook, classes: IrbClasses, slotted: Bools) -> Codes:
    """Return the class under which each IRB row is reported, as a position in REPORTING_CLASSES."""
    sme, specialised = is_sme(view, rulebook), view.given("specialised_lending") | slotted
    members = {
        "sovereign": classes.sovereign,
        **{name: classes.regional & view.among("exposure_class", name) for name in _PUBLIC},
        "institution": classes.institution,
        "specialised_lending": classes.corporate & specialised,
        "corporate_sme": classes.corporate & ~specialised & sme,
        "corporate": classes.corporate & ~specialised & ~sme,
        "retail_mortgage_sme": classes.mortgage & sme,
        "retail_mortgage": classes.mortgage & ~sme,
        "retail_qrre": classes.qrre,
        "retail_other_sme": classes.other_retail & sme,
        "retail_other": classes.other_retail & ~sme,
        "equity": view.among("exposure_class", "equity"),
    }
    codes = np.zeros(view.size, dtype=np.int8)
    for name, rows in members.items():
        if np.count_nonzero(rows):
            codes += rows * np.int8(CLASS[name])
    return codes


def advanced_is_barred(view: TableView, rulebook: Rulebook, requested: Bools) -> Bools:
    """Return the banks, financials and large corporates that may not use the advanced approach.

    Size is tested only for the rows in `requested`.
    """
    limit = rulebook.irb.advanced_turnover_limit
    if limit is None:
        return view.nowhere()
    barred = is_financial(view) & (is_corporate(view) | view.among("exposure_class", "institution"))
    if view.among("exposure_class", *_PUBLIC, "development_bank").any():
        barred |= irb_classes(view, rulebook).institution
    sized = requested & is_corporate(view) & view.given("turnover") & ~view.given("specialised_lending")
    if sized.any():
        barred |= sized & exceeds(view.numbers("turnover"), limit.value / rulebook.eur_rate("A large corporate's size"))
    return barred


def floored_pd(view: TableView, rulebook: Rulebook, classes: IrbClasses, pd: Floats) -> TracedValues:
    """Return each PD raised to the floor of its class. Sovereigns have no floor."""
    rules, traced = rulebook.irb, TracedValues(pd)
    floors = (
        (classes.corporate | classes.institution, rules.pd_floor),
        (classes.regional, rules.regional_pd_floor),
        (classes.retail, rules.retail_pd_floor),
        (classes.qrre & ~view.flags("transactor"), rules.revolver_pd_floor),
    )
    for rows, floor in floors:
        if floor is not None:
            traced.raise_to(rows, floor.value, rulebook.cite("PD floor", floor))
    view.warn("pd_floored", "The PD was raised to the regime's floor.", traced.citation > 0)
    return traced


def correlations(view: TableView, rulebook: Rulebook, classes: IrbClasses, pd: Floats) -> TracedValues:
    """Return each row's asset correlation, with the adjustments for SMEs and large financials."""
    rules = rulebook.irb
    correlation = TracedValues(formulas.wholesale_correlation(pd), rulebook.cite("wholesale", rules.wholesale_formula))
    volatile = classes.corporate & view.among("specialised_lending", "hvcre")
    if rules.hvcre_correlation is not None and volatile.any():
        higher = formulas.wholesale_correlation(pd, rules.hvcre_correlation.value)
        correlation.put(volatile, higher, rulebook.cite("high-volatility real estate", rules.hvcre_correlation))
    sme = classes.corporate & is_sme(view, rulebook)
    if sme.any():
        at = np.flatnonzero(sme)
        correlation.values[at] -= formulas.size_adjustment(view.numbers("turnover")[at] * rulebook.eur_rate("Turnover"))
        correlation.citation[at] = rulebook.cite("lowered for an SME", rules.sme_correlation)
    large = (classes.corporate | classes.institution) & _is_large_financial(view, rulebook)
    if rules.financial_multiplier is not None and large.any():
        raised = correlation.values * rules.financial_multiplier.value
        correlation.put(large, raised, rulebook.cite("raised for a large financial", rules.financial_multiplier))
    correlation.put(classes.mortgage, formulas.MORTGAGE_CORRELATION, rulebook.cite("mortgage", rules.retail_formula))
    correlation.put(classes.qrre, formulas.QRRE_CORRELATION, rulebook.cite("revolving retail", rules.retail_formula))
    if classes.other_retail.any():
        retail = formulas.other_retail_correlation(pd[classes.other_retail])
        correlation.fill(
            classes.other_retail, TracedValues(retail, rulebook.cite("other retail", rules.retail_formula))
        )
    return correlation


def _is_large_financial(view: TableView, rulebook: Rulebook) -> Bools:
    threshold = rulebook.irb.large_financial
    sized = view.given("obligor_assets") & ~view.given("large_financial") & is_financial(view)
    if threshold is None or not sized.any():
        return view.flags("large_financial")
    least = rulebook.amount(threshold.value, "A large financial's size") * (1 - ROUNDING)
    return view.flags("large_financial", sized & (view.numbers("obligor_assets") >= least))
