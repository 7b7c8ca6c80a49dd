"""All that Tailcap can calculate. Routes, commands, forms and the client's functions follow from it."""

from tailcap import analysis, pricing
from tailcap.core.calculation import Plugin
from tailcap.credit.ratings import RATING_SCALE
from tailcap.ingest import MAPPING
from tailcap.portfolio.lgd_table import LGD_TABLE
from tailcap.registry import MODEL_PLUGINS

_PORTFOLIOS = Plugin(title="Portfolios", assumptions=(MAPPING, RATING_SCALE, LGD_TABLE))
PLUGINS = {plugin.title: plugin for plugin in (_PORTFOLIOS, *MODEL_PLUGINS, pricing.PLUGIN, analysis.PLUGIN)}

CALCULATIONS = {each.name: each for plugin in PLUGINS.values() for each in plugin.calculations}
QUERIES = {each.name: each for plugin in PLUGINS.values() for each in plugin.queries}
ASSUMPTION_KINDS = {each.name: each for plugin in PLUGINS.values() for each in plugin.assumptions}
RULES = {regime: table for plugin in PLUGINS.values() for regime, table in plugin.rules.items()}


def python_name(name: str) -> str:
    """Return a route's name as that of a function: `estimation/downturn-lgd` is `estimation_downturn_lgd`."""
    return name.replace("/", "_").replace("-", "_")
