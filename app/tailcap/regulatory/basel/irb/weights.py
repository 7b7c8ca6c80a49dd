"""An IRB row's inputs as the regime bounds them, and the weight that follows."""

import numpy as np

from tailcap.credit import irb as formulas
from tailcap.credit.vasicek import conditional_pd
from tailcap.numerics.arrays import Array, Bools, Codes, Floats, Ints, or_zero
from tailcap.regulatory.basel.approaches import ADVANCED, FOUNDATION, SIMPLE_EQUITY, SLOTTING, takes_formula
from tailcap.regulatory.basel.conversion import irb_ccf
from tailcap.regulatory.basel.irb import lgd, supervisory
from tailcap.regulatory.basel.irb.classes import IrbClasses, correlations, floored_pd, irb_classes, reporting_classes
from tailcap.regulatory.basel.irb.maturity import effective_maturity
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import Workings, exceeds
from tailcap.regulatory.trace import TracedValues, repeat_citation
from tailcap.tables.view import TableView


def put_inputs(book: TableView, rulebook: Rulebook, approach: Codes, work: Workings) -> None:
    """All that the weights of these IRB rows depend on."""
    classes = irb_classes(book, rulebook)
    work.put(book.rows, reporting_class=reporting_classes(book, rulebook, classes, approach == SLOTTING))
    _put_amounts(book, rulebook, classes, approach == ADVANCED, work)
    _put_scaling(book, rulebook, approach, work)
    _warn_of_large_qrre(book, rulebook, classes)
    modelled = takes_formula(approach)
    if modelled.any():
        _put_parameters(book.where(modelled), rulebook, classes.where(modelled), approach[modelled], work)
    if (approach == SLOTTING).any():
        slotted = book.where(approach == SLOTTING)
        _put_tabled(slotted, *supervisory.slotted(slotted, rulebook), work)
    if rulebook.irb.equity is not None and (approach == SIMPLE_EQUITY).any():
        equity, rule = book.where(approach == SIMPLE_EQUITY), rulebook.irb.equity
        _put_tabled(equity, *supervisory.simple_equity(equity, rule.value, rulebook.cite("simple method", rule)), work)


def put_weights(work: Workings) -> None:
    """Apply the formula to the rows that take it. K is linear in LGD, so `unit_k` serves any later LGD too."""
    modelled = takes_formula(work["approach"])
    if not modelled.any():
        return
    at = None if modelled.all() else np.flatnonzero(modelled)
    pd = work.get("pd", at)
    adjustment = formulas.maturity_adjustment(pd, work.get("maturity", at))
    adjustment[pd >= 1] = np.nan
    unexpected = conditional_pd(pd, work.get("correlation", at), formulas.CONFIDENCE) - pd
    unexpected *= np.where(np.isnan(adjustment), 1, adjustment)
    work.put(at, maturity_adjustment=adjustment, unit_k=np.maximum(unexpected, 0, out=unexpected))
    put_lgd(work, at, work.get("lgd", at))


def put_lgd(work: Workings, at: Ints | None, loss_given_default: Floats) -> None:
    """Set the LGD of these rows, and with it their K, weight and loss rate."""
    k, loss = work.get("unit_k", at) * loss_given_default, work.get("pd", at) * loss_given_default
    if "elbe" in work:
        elbe = work.get("elbe", at)
        estimated = np.flatnonzero(~np.isnan(elbe))
        k[estimated], loss[estimated] = np.maximum(loss_given_default[estimated] - elbe[estimated], 0), elbe[estimated]
    work.put(at, lgd=loss_given_default, k=k, weight=weight_of(k, work.get("scaling", at)), loss=loss)


def weight_of(k: Floats, scaling: Floats | float) -> Floats:
    return formulas.RWA_PER_CAPITAL * k * scaling


def _put_amounts(book: TableView, rulebook: Rulebook, classes: IrbClasses, advanced: Bools, work: Workings) -> None:
    drawn = book.numbers("drawn")
    if not book.has("undrawn"):
        work.put(book.rows, ead=drawn, nominal=drawn)
        return
    undrawn, ccf = book.numbers("undrawn"), irb_ccf(book, rulebook, advanced, classes.sovereign)
    ead = drawn + or_zero(ccf.values) * undrawn
    work.put(book.rows, ccf=ccf.values, ccf_rule=ccf.citation, ead=ead, nominal=drawn + undrawn)
    if (floor := rulebook.irb.own_ccf_floor) is not None and book.has("ccf"):
        floored = ccf.citation == rulebook.cite("CCF floor", floor)
        work.put(book.rows, unfloored_ead=np.where(floored, drawn + book.numbers("ccf") * undrawn, ead))


def _put_scaling(book: TableView, rulebook: Rulebook, approach: Codes, work: Workings) -> None:
    rules, scaling = rulebook.irb, TracedValues(np.ones(book.size))
    if rules.scaling is not None:
        scaled = (takes_formula(approach) & ~book.flags("defaulted")) | rules.scales_everything.value
        scaling.put(scaled, rules.scaling.value, rulebook.cite("scaling factor", rules.scaling))
    work.put(book.rows, scaling=scaling.values, scaling_rule=scaling.citation)


def _put_tabled(book: TableView, weight: TracedValues, loss: Array, work: Workings) -> None:
    scaled = weight.values * work.get("scaling", book.rows)
    k = weight.values * formulas.CAPITAL_RATIO
    work.put(book.rows, k=k, weight=scaled, weight_rule=weight.citation, loss=loss)


def _put_parameters(book: TableView, rulebook: Rulebook, classes: IrbClasses, approach: Codes, work: Workings) -> None:
    rules = rulebook.irb
    foundation, advanced, in_default = approach == FOUNDATION, approach == ADVANCED, book.flags("defaulted")
    book.require("pd", ~in_default, "The IRB formula needs a PD.")
    pd = floored_pd(book, rulebook, classes, np.where(in_default, 1.0, book.numbers("pd")))
    wholesale = ~classes.retail & ~in_default
    book.warn(
        "maturity_slope_held",
        f"The maturity adjustment breaks down below a PD of {formulas.LOWEST_MATURITY_PD:.3%}, so its slope is held "
        "at that PD. No regulation says so.",
        wholesale & (pd.values > 0) & (pd.values < formulas.LOWEST_MATURITY_PD),
    )
    maturity = effective_maturity(book, rulebook, foundation & wholesale, advanced & wholesale)
    correlation = correlations(book, rulebook, classes, pd.values)
    citation = repeat_citation(book.size, rulebook.cite("IRB formula", rules.wholesale_formula))
    citation[classes.retail] = rulebook.cite("IRB formula", rules.retail_formula)
    citation[in_default] = rulebook.cite("in default", rules.defaulted)
    work.put(
        book.rows,
        pd_given=book.numbers("pd"),
        pd=pd.values,
        pd_rule=pd.citation,
        maturity=maturity.values,
        maturity_rule=maturity.citation,
        correlation=correlation.values,
        correlation_rule=correlation.citation,
        weight_rule=citation,
    )
    _put_lgd_inputs(book, rulebook, classes, advanced, work)


def _put_lgd_inputs(book: TableView, rulebook: Rulebook, classes: IrbClasses, advanced: Bools, work: Workings) -> None:
    book.require("lgd", advanced, "The advanced approach needs the bank's own LGD.")
    own = book.numbers("lgd")
    used = TracedValues(own)
    if not advanced.all():
        supervisory_lgd = lgd.foundation_lgd(book, rulebook, classes, ~advanced)
        used.put(~advanced, supervisory_lgd.values, supervisory_lgd.citation)
        message = "lgd is ignored: the foundation approach takes the regime's."
        book.warn("lgd_ignored", message, ~advanced & book.given("lgd") & (own != used.values))
    lgd.raise_averages(book, rulebook, used, classes.mortgage, work.get("ead", book.rows))
    floor, scale = lgd.unsecured_floors(book, rulebook, classes, advanced)
    used.put(used.values < floor.values, floor.values, floor.citation)
    work.put(
        book.rows, lgd_given=own, lgd_floor=floor.values, floor_scale=scale, lgd=used.values, lgd_rule=used.citation
    )
    estimated = advanced & book.flags("defaulted")
    if estimated.any():
        unknown = estimated & ~book.given("elbe")
        message = (
            "elbe is missing, so all of lgd counts as expected loss and none as RWA, as under the foundation approach. "
            "Give elbe to divide it."
        )
        book.warn("elbe_derived", message, unknown)
        work.put(book.rows, elbe=np.where(estimated, np.where(unknown, own, book.numbers("elbe")), np.nan))


def _warn_of_large_qrre(book: TableView, rulebook: Rulebook, classes: IrbClasses) -> None:
    if classes.qrre.any() and rulebook.knows_euros:
        rule = rulebook.irb.qrre_limit
        limit = book.numbers("drawn") + book.numbers("undrawn", 0)
        message = f"The limit is above what qualifies as revolving retail ({rule.source}). The class is taken as given."
        book.warn("large_qrre", message, classes.qrre & exceeds(limit, rule.value / rulebook.euros("The QRRE limit")))
