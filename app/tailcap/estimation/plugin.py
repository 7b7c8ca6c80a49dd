"""What this folder adds to the service."""

from tailcap.core.calculation import Plugin
from tailcap.estimation.ccf.plugin import CCF
from tailcap.estimation.lgd.plugin import DOWNTURN_LGD, LGD
from tailcap.estimation.macro.model import MACRO_MODEL
from tailcap.estimation.macro.plugin import MACRO_FIT
from tailcap.estimation.migration.plugin import MIGRATION
from tailcap.estimation.pd.plugin import PD
from tailcap.estimation.scorecard.plugin import SCORECARD
from tailcap.estimation.survival.plugin import SURVIVAL
from tailcap.estimation.validation.plugin import VALIDATION

PLUGIN = Plugin(
    title="Estimation",
    calculations=(PD, MIGRATION, SURVIVAL, SCORECARD, LGD, DOWNTURN_LGD, CCF, VALIDATION, MACRO_FIT),
    assumptions=(MACRO_MODEL,),
)
