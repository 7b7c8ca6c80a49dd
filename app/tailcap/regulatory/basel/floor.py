"""The output floor: modelled RWA may not fall below a share of the standardised one."""

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.regulatory.basel.rulebook import Rulebook


def floor_factor(rulebook: Rulebook) -> float:
    """Return the share of standardised RWA that the output floor requires at the reporting date, or 0 without a
    floor.
    """
    rules = rulebook.rules.floor
    return 0.0 if rules is None else rulebook.phased(rules.factor, "The output floor")


def apply_floor(modelled: Floats | float, standardised: Floats | float, rulebook: Rulebook) -> Floats:
    """Return the modelled RWA raised to the output floor, within the transitional cap if that option is taken."""
    rules, factor = rulebook.rules.floor, floor_factor(rulebook)
    rwa: Floats = np.maximum(modelled, factor * standardised)
    if rules is not None and rulebook.options.floor_cap and factor < max(rules.factor.value.values()):
        return np.minimum(rwa, rules.cap.value * modelled)
    return rwa
