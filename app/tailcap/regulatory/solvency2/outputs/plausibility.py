"""Warns of parameters that are valid but look like mistakes, such as an amount in the wrong unit."""

from collections.abc import Iterator
from itertools import chain

from tailcap.regulatory.solvency2.engine.assessment import SolvencyCapital
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters

_ULTIMATE_RATES, _CONVERGENCE = (0.01, 0.08), (0.05, 0.5)
_LOW_RATE_CURRENCIES, _HIGHEST_RATE = ("EUR", "USD", "GBP", "CHF", "JPY", "SEK", "NOK", "DKK", "CAD", "AUD"), 0.15
_SOLVENCY_RATIOS = (0.05, 100)
_HIGHEST_TAX_RATE = 0.5
_LARGEST_MULTIPLE = 10
_AMOUNTS = ("life", "health", "non_life", "intangible_assets", "future_discretionary_benefits", "own_funds")


def warn_of_implausible(capital: SolvencyCapital) -> None:
    """Log a warning that names each implausible parameter."""
    assessment = capital.assessment
    parameters = assessment.parameters
    checks = (
        _check_rates(capital),
        _check_amounts(parameters),
        _check_liabilities(capital),
        _check_against_scr(capital),
    )
    for message in chain(*checks):
        assessment.trace.diagnostics.warn("implausible_parameter", message, severity="high")


def _check_rates(capital: SolvencyCapital) -> Iterator[str]:
    for code, curve in capital.assessment.rates.curves.items():
        if code in _LOW_RATE_CURRENCIES and max(curve.rates) > _HIGHEST_RATE:
            yield f"risk_free_curves.{code} has a rate of {max(curve.rates):.0%}. Give fractions, and not percent."
    for code, terms in capital.assessment.parameters.extrapolation.items():
        for name, (low, high) in (("ultimate_forward_rate", _ULTIMATE_RATES), ("convergence", _CONVERGENCE)):
            if not low <= (value := getattr(terms, name)) <= high:
                yield f"extrapolation.{code}.{name} is {value:g}, and is usually from {low:g} to {high:g}."


def _check_amounts(parameters: Solvency2Parameters) -> Iterator[str]:
    for name in _AMOUNTS if parameters.total_assets else ():
        if (getattr(parameters, name) or 0) > _LARGEST_MULTIPLE * (parameters.total_assets or 0):
            yield f"{name} is over {_LARGEST_MULTIPLE} times total_assets. Check that they are in one unit."
    for name in ("life_premium", "non_life_premium") if parameters.operational else ():
        now, prior = getattr(parameters.operational, name), getattr(parameters.operational, f"prior_{name}")
        if now and prior and max(now / prior, prior / now) > _LARGEST_MULTIPLE:
            yield f"operational.{name} is {now / prior:.3g} times prior_{name}. Check that they are in one unit."


def _check_liabilities(capital: SolvencyCapital) -> Iterator[str]:
    flows = [amounts for _, amounts in capital.assessment.rates.liabilities.values()]
    if any(each.min() < 0 for each in flows) and not any(each.max() > 0 for each in flows):
        yield "liabilities has only negative amounts, which count as inflows. Give what is paid out as positive."
    assets = capital.assessment.parameters.total_assets
    if assets and flows and abs(float(capital.interest.liabilities["value"].sum())) > _LARGEST_MULTIPLE * assets:
        yield f"liabilities are worth over {_LARGEST_MULTIPLE} times total_assets. Check that they are in one unit."


def _check_against_scr(capital: SolvencyCapital) -> Iterator[str]:
    ratio, (low, high) = capital.solvency_ratio(), _SOLVENCY_RATIOS
    if ratio is not None and ratio > 0 and not low <= ratio <= high:
        yield f"own_funds is {ratio:.3g} times the SCR. Check its unit, and that result.modules lists all your risks."
    loss = capital.charge("bscr") + capital.charge("provisions_adjustment") + capital.charge("operational")
    if loss > 0 and (share := -capital.charge("deferred_tax_adjustment") / loss) > _HIGHEST_TAX_RATE:
        yield f"deferred_tax_adjustment absorbs {share:.0%} of the loss, which is more than a tax rate."
    if 0 < loss < capital.charge("capital_add_on"):
        yield "capital_add_on is larger than the rest of the SCR. Check its unit."
