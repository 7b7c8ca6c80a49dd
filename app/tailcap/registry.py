"""Finds the models. A model is a package that exports `PLUGIN`: one of the families below, or a folder inside one.

A model is imported only when a search reaches it, so that a command can run one without loading the others.
"""

import pkgutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module

from tailcap.core.calculation import AnyCalculation, Plugin
from tailcap.portfolio.model import AnyPortfolioModel, PortfolioModel

CAPITAL_FAMILIES = ("regulatory", "economic")
OTHER_FAMILIES = ("instruments", "estimation", "impairment")


def discover_plugins(*families: str) -> Iterator[Plugin]:
    """Import the families and their folders one by one, and yield each plugin."""
    for name in families:
        family = import_module(f"tailcap.{name}")
        folders = [each.name for each in pkgutil.iter_modules(family.__path__, f"{family.__name__}.") if each.ispkg]
        packages = map(import_module, (family.__name__, *folders))
        yield from (each.PLUGIN for each in packages if hasattr(each, "PLUGIN"))


def _discover_calculations() -> Iterator[AnyCalculation]:
    for plugin in discover_plugins(*CAPITAL_FAMILIES, *OTHER_FAMILIES):
        yield from plugin.calculations


def find_calculation(name: str) -> AnyCalculation | None:
    """Return the calculation of this name, or None if no family has it. The models after it are not imported."""
    return next((each for each in _discover_calculations() if each.name == name), None)


@cache
def find_portfolio_models() -> dict[str, AnyPortfolioModel]:
    """Return the models that can be stressed, compared and bridged, by name. This imports every model."""
    return {each.name: each for each in _discover_calculations() if isinstance(each, PortfolioModel)}
