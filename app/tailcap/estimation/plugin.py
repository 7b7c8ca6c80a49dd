"""What this folder adds to the service."""

from tailcap.core.calculation import Plugin
from tailcap.estimation.ccf.calculation import CCF
from tailcap.estimation.lgd.calculation import LGD
from tailcap.estimation.lgd.downturn import DOWNTURN_LGD
from tailcap.estimation.macro.calculation import MACRO_FIT
from tailcap.estimation.macro.model import MACRO_MODEL
from tailcap.estimation.migration.calculation import MIGRATION
from tailcap.estimation.pd.calculation import PD
from tailcap.estimation.scorecard.calculation import SCORECARD
from tailcap.estimation.survival.calculation import SURVIVAL
from tailcap.estimation.validation.calculation import VALIDATION

PLUGIN = Plugin(
    title="Estimation",
    calculations=(PD, MIGRATION, SURVIVAL, SCORECARD, LGD, DOWNTURN_LGD, CCF, VALIDATION, MACRO_FIT),
    assumptions=(MACRO_MODEL,),
)
