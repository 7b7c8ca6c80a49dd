"""Declares the estimation routes and the macro model assumption."""

from tailcap.core.calculation import Plugin
from tailcap.estimation.ccf import CCF
from tailcap.estimation.lgd import DOWNTURN_LGD, LGD
from tailcap.estimation.macro import MACRO_FIT, MACRO_MODEL
from tailcap.estimation.migration import MIGRATION
from tailcap.estimation.pd import PD
from tailcap.estimation.scorecard import SCORECARD
from tailcap.estimation.survival import SURVIVAL
from tailcap.estimation.validation import VALIDATION

PLUGIN = Plugin(
    title="Estimation",
    calculations=(PD, MIGRATION, SURVIVAL, SCORECARD, LGD, DOWNTURN_LGD, CCF, VALIDATION, MACRO_FIT),
    assumptions=(MACRO_MODEL,),
)
