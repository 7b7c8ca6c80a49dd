"""Which view each model has. One without a view is shown by its outline alone."""

from tailcap.web.views import analysis, basel, estimation, lending, loss, solvency2
from tailcap.web.views.common import View

VIEWS: dict[str, View] = {
    "creditriskplus": loss.loss_view,
    "creditmetrics": loss.loss_view,
    "irb": basel.basel_view,
    "standardised": basel.basel_view,
    "basel": basel.basel_view,
    "solvency2": solvency2.solvency2_view,
    "marginal-scr": solvency2.marginal_scr_view,
    "comparison": analysis.comparison_view,
    "bridge": analysis.bridge_view,
    "stress": analysis.stress_view,
    "pricing": lending.quote_view,
    "raroc": lending.raroc_view,
    "impairment": lending.impairment_view,
    "estimation/scorecard": estimation.scorecard_view,
    "estimation/validation": estimation.validation_view,
    "estimation/pd": estimation.pd_view,
    "estimation/migration": estimation.migration_view,
    "estimation/survival": estimation.survival_view,
}
