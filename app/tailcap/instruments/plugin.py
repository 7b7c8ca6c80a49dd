"""What this folder adds to the service."""

from tailcap.core.calculation import Plugin
from tailcap.credit.curves import CURVES, ZERO_CURVE
from tailcap.credit.term_structures import SURVIVAL_CURVE
from tailcap.credit.transitions import TRANSITION_MATRIX
from tailcap.instruments.kmv import PD_TABLE
from tailcap.instruments.queries.basket import BASKET
from tailcap.instruments.queries.bond import BOND
from tailcap.instruments.queries.bootstrap import BOOTSTRAP
from tailcap.instruments.queries.reduced import HAZARD, JARROW_TURNBULL
from tailcap.instruments.queries.structural import BLACK_COX, KMV, MERTON

PLUGIN = Plugin(
    title="Instruments",
    queries=(MERTON, KMV, BLACK_COX, JARROW_TURNBULL, HAZARD, BOOTSTRAP, BOND, BASKET),
    assumptions=(TRANSITION_MATRIX, CURVES, ZERO_CURVE, SURVIVAL_CURVE, PD_TABLE),
)
