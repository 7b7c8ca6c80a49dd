"""Finds the models. A model is a package that exports `PLUGIN`: one of the families below, or a folder inside one."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from tailcap import economic, estimation, impairment, instruments, regulatory
from tailcap.core.calculation import Plugin
from tailcap.portfolio.model import AnyPortfolioModel, PortfolioModel


def _discover(*families: ModuleType) -> Iterator[Plugin]:
    for family in families:
        folders = [each.name for each in pkgutil.iter_modules(family.__path__, f"{family.__name__}.") if each.ispkg]
        yield from (each.PLUGIN for each in (family, *map(import_module, folders)) if hasattr(each, "PLUGIN"))


CAPITAL_PLUGINS = tuple(_discover(regulatory, economic))
OTHER_PLUGINS = tuple(_discover(instruments, estimation, impairment))
_CALCULATIONS = [each for plugin in (*CAPITAL_PLUGINS, *OTHER_PLUGINS) for each in plugin.calculations]
PORTFOLIO_MODELS: dict[str, AnyPortfolioModel] = {
    each.name: each for each in _CALCULATIONS if isinstance(each, PortfolioModel)
}
"""The models that can be stressed, compared and bridged, by name."""
