"""The weight that a covered part takes in place of its obligor's."""

import numpy as np

from tailcap.credit import irb as formulas
from tailcap.credit.vasicek import conditional_pd
from tailcap.numerics.arrays import Bools, Ints
from tailcap.regulatory.basel.approaches import STANDARDISED
from tailcap.regulatory.basel.irb.weights import weight_of
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import IntermediateColumns
from tailcap.regulatory.trace import repeat_citation


def _substituted_parts(
    links: IntermediateColumns, state: IntermediateColumns, rulebook: Rulebook, guarantee: Bools
) -> IntermediateColumns:
    """Return the part that each link would cover: `weight`, `loss`, `approach`, `reporting_class`, `rule` and IRB
    inputs.

    The weight is NaN where the link substitutes nothing.
    """
    rules = rulebook.rules.mitigation
    standardised = state.get("approach", links["row"]) == STANDARDISED
    modelled = ~standardised & ~np.isnan(links.get("pd"))
    citation = repeat_citation(links.size, rulebook.cite("simple method", rules.simple_floor))
    citation[guarantee] = rulebook.cite("guarantor's weight", rules.substitution)
    parts = IntermediateColumns(links.size)
    parts.put(
        None,
        weight=np.where(guarantee | standardised, links.get("weight"), np.nan),
        loss=np.zeros(links.size),
        approach=np.full(links.size, STANDARDISED, dtype=np.int8),
        reporting_class=links.get("standardised_class", absent=np.int8(0)),
        rule=citation,
    )
    if modelled.any():
        _put_irb_guarantors(links, np.flatnonzero(modelled), state, rulebook, parts)
    return parts


def _put_irb_guarantors(
    links: IntermediateColumns, at: Ints, state: IntermediateColumns, rulebook: Rulebook, parts: IntermediateColumns
) -> None:
    scaling = 1.0 if rulebook.irb.scaling is None else rulebook.irb.scaling.value
    pd, lgd, maturity = (links.get(name, at) for name in ("pd", "lgd", "maturity"))
    weight = weight_of(formulas.capital_requirement(pd, lgd, links.get("correlation", at), maturity), scaling)
    parts.put(
        at,
        weight=weight,
        loss=pd * lgd,
        approach=links.get("irb_approach", at),
        reporting_class=links.get("irb_class", at),
        rule=repeat_citation(
            at.size, rulebook.cite("guarantor's PD and formula", rulebook.rules.mitigation.substitution)
        ),
        pd=pd,
        lgd=lgd,
        maturity=maturity,
    )
    rule = rulebook.irb.double_default
    if rule is None or "double_default_maturity" not in links:
        return
    rows, maturity = links.get("row", at), links.get("double_default_maturity", at)
    own_pd = state.get("pd", rows)
    unexpected = conditional_pd(own_pd, state.get("correlation", rows), formulas.CONFIDENCE) - own_pd
    k = lgd * unexpected * formulas.maturity_adjustment(np.minimum(pd, own_pd), maturity)
    joint = weight_of(np.maximum(k, 0) * (rule.value[0] + rule.value[1] * pd), scaling)
    lower = joint < weight
    parts.put(
        at[lower],
        weight=joint[lower],
        loss=np.zeros(lower.sum()),
        approach=state.get("approach", rows[lower]),
        reporting_class=state.get("reporting_class", rows[lower]),
        rule=repeat_citation(int(lower.sum()), rulebook.cite("double default", rule)),
        pd=own_pd[lower],
        maturity=maturity[lower],
    )
