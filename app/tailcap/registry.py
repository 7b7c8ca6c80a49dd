"""Finds the models. A model is a package that exports `PLUGIN`: one of the families below, or a folder inside one."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module

from tailcap import economic, estimation, impairment, instruments, regulatory
from tailcap.core.calculation import Plugin
from tailcap.portfolio.model import AnyPortfolioModel, PortfolioModel


def _discover() -> Iterator[Plugin]:
    for family in (regulatory, economic, impairment, estimation, instruments):
        folders = [each.name for each in pkgutil.iter_modules(family.__path__, f"{family.__name__}.") if each.ispkg]
        yield from (each.PLUGIN for each in (family, *map(import_module, folders)) if hasattr(each, "PLUGIN"))


MODEL_PLUGINS = tuple(_discover())
PORTFOLIO_MODELS: dict[str, AnyPortfolioModel] = {
    each.name: each for plugin in MODEL_PLUGINS for each in plugin.calculations if isinstance(each, PortfolioModel)
}
"""The models that can be stressed, compared and bridged, by name."""
