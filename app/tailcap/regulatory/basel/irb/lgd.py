"""Loss given default before any collateral: the supervisor's values, and the floors of the bank's own."""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total
from tailcap.regulatory.basel.irb.classes import IrbClasses
from tailcap.regulatory.basel.obligors import is_financial, is_subordinated
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def foundation_lgd(view: TableView, rulebook: Rulebook, classes: IrbClasses, rows: Bools) -> TracedValues:
    """Return the supervisory LGD of `rows`, before any collateral."""
    rules = rulebook.irb
    lgd = TracedValues.blank(view.size)
    values = (
        (rows, "senior", rules.senior_lgd),
        (rows & classes.corporate & ~is_financial(view), "senior", rules.corporate_senior_lgd),
        (rows & view.among("instrument", "covered_bond"), "covered bond", rules.covered_bond_lgd),
        (rows & is_subordinated(view), "subordinated", rules.subordinated_lgd),
    )
    for where, subject, rule in values:
        if rule is not None:
            lgd.put(where, rule.value, rulebook.cite(f"foundation LGD, {subject}", rule))
    return lgd


def unsecured_floors(
    view: TableView, rulebook: Rulebook, classes: IrbClasses, rows: Bools
) -> tuple[TracedValues, Floats]:
    """Return the floor of each own LGD and, where collateral can lower it, the scale of the secured floors."""
    floors, floor = rulebook.irb.lgd_floors, TracedValues.blank(view.size)
    if floors is None:
        if (rule := rulebook.irb.mortgage_lgd_floor) is not None:
            floor.put(rows & classes.mortgage, rule.value, rulebook.cite("LGD floor", rule))
        return floor, np.full(view.size, np.nan)
    by_class = (
        (classes.corporate, floors.corporate),
        (classes.regional, floors.regional),
        (classes.mortgage, floors.mortgage),
        (classes.qrre, floors.qrre),
        (classes.other_retail, floors.other_retail),
    )
    for members, rule in by_class:
        if rule is not None:
            floor.put(rows & members, rule.value, rulebook.cite("LGD floor", rule))
    scale = np.where(rows & (classes.corporate | classes.other_retail), 1.0, np.nan)
    specialised = rows & classes.corporate & view.given("specialised_lending")
    if floors.specialised_scale is not None and specialised.any():
        scale[specialised] = rulebook.phased(floors.specialised_scale, "The LGD floor of specialised lending")
        floor.put(specialised, floor.values * scale, rulebook.cite("LGD floor, phased in", floors.specialised_scale))
    return floor, scale


def apply_mean_lgd_floor(view: TableView, rulebook: Rulebook, lgd: TracedValues, mortgages: Bools, ead: Floats) -> None:
    """Raise the mortgages' exposure-weighted mean LGD to its floor.

    The rule does not say how. Each LGD moves the same share of its way to 1, which meets the floor exactly.
    """
    rule = rulebook.irb.average_lgd_floors
    if rule is None or not mortgages.any():
        return
    for use, floor in rule.value.items():
        rows = mortgages & view.among("property_type", use) & ~np.isnan(lgd.values + ead)
        mean: Floats | float = floor
        if rulebook.separate_rows:
            mean = np.where(rows & (ead > 0), np.minimum(lgd.values, floor), floor)
        elif (whole := total(ead[rows])) > 0:
            mean = total(ead[rows] * lgd.values[rows]) / whole
        rows &= mean < floor * (1 - 1e-9)
        if rows.any():
            raised, low = lgd.values + (1 - lgd.values) * (floor - mean) / (1 - mean), np.min(mean)
            lgd.put(rows, raised, rulebook.cite("floor on the portfolio's mean LGD", rule))
            message = f"The mean LGD of {use} retail mortgages was raised from {low:.2%} to its floor ({rule.source})."
            view.warn("lgd_floored", message, rows)
