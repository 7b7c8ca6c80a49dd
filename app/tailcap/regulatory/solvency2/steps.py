"""Credit quality steps from agencies' ratings (Implementing Regulation 2016/1800, and Articles 4 to 6)."""

import numpy as np

from tailcap.core.rules import Rule
from tailcap.credit.ratings import LETTER_GRADES, agency_notch, letter_grade, second_best, short_term_spelling
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.columns.solvency2 import AM_BEST_RATINGS
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.rules import UNRATED, SpreadRules
from tailcap.regulatory.trace import RuleTrace

_WORST = 6
_BETTER_THAN_UNRATED = 3
_FITCH_SHORT_TERM = Rule({"F1+": 1, "F1": 2, "F2": 3, "F3": 3}, "The steps of Fitch's short-term ratings", "memory")
_SHORT_TERM = {"A-1+": 1, "A-1": 2, "A-2": 3, "A-3": 3, "P-1": 1, "P-2": 2, "P-3": 3, "NP": 4}
_AM_BEST = np.array([min(1 + place // 2, _WORST) for place in range(len(AM_BEST_RATINGS))], dtype=np.float64)


def is_senior(portfolio: Portfolio) -> Bools:
    """Return where a claim is senior, which is assumed if it has no seniority."""
    return portfolio.among("seniority", "senior_secured", "senior") | ~portfolio.given("seniority")


def _holding_steps(portfolio: Portfolio, securitised: Bools, sts: Bools, rules: SpreadRules, trace: RuleTrace) -> Ints:
    """Return the given step, else the second best of the issue's ratings, else the issuer's, else UNRATED.

    The mapping is that of Implementing Regulation 2016/1800, and the choice that of Articles 4 to 6.
    """
    given = _whole_steps(portfolio, "credit_quality_step", trace)
    ratings = _issue_steps(portfolio, trace)
    steps = second_best(ratings) if ratings else np.full(len(portfolio), np.nan)
    if securitised.any():
        count = sum((~np.isnan(each) for each in ratings), np.zeros(len(portfolio)))
        needed = np.where(sts, rules.sts_ratings.value, rules.securitisation_ratings.value)
        too_few = securitised & (count > 0) & (count < needed) & np.isnan(given)
        trace.diagnostics.warn(
            "single_rating", "A securitisation with one rating counts as unrated (Article 6).", too_few
        )
        steps = np.where(too_few, np.nan, steps)
    if portfolio.has("issuer_rating"):
        issuer = _rating_steps(portfolio, "issuer_rating", trace)
        # Article 5(2): an issuer's rating may lower the charge only of a claim that is not junior.
        serves = ~securitised & (is_senior(portfolio) | (issuer > _BETTER_THAN_UNRATED))
        serves &= np.isnan(steps) & np.isnan(given) & ~np.isnan(issuer)
        trace.diagnostics.warn("issuer_rating_used", "The issue has no rating, so the issuer's serves.", serves)
        steps = np.where(serves, issuer, steps)
    if portfolio.own_grades:
        trace.diagnostics.warn(
            "own_grades_unrated", "A lender's own grades count as unrated.", portfolio.given("rating")
        )
    return _or_unrated(given, steps)


def underlying_steps(portfolio: Portfolio, trace: RuleTrace) -> Ints:
    """Return the step of each credit derivative's reference entity."""
    given = _whole_steps(portfolio, "underlying_step", trace)
    return _or_unrated(given, _rating_steps(portfolio, "underlying_rating", trace))


def _or_unrated(given: Floats, derived: Floats) -> Ints:
    return np.fmin(np.where(np.isnan(given), derived, given), UNRATED).astype(np.int64)


def _whole_steps(portfolio: Portfolio, column: str, trace: RuleTrace) -> Floats:
    steps = portfolio.numbers(column)
    if portfolio.has(column):
        trace.diagnostics.error(
            "invalid_value", "A step is a whole number.", steps > np.floor(steps), column=column, values=steps
        )
    return steps


def _issue_steps(portfolio: Portfolio, trace: RuleTrace) -> list[Floats]:
    columns = ("rating_2", "rating_3") if portfolio.own_grades else ("rating", "rating_2", "rating_3")
    steps = [_rating_steps(portfolio, column, trace) for column in columns if portfolio.has(column)]
    if portfolio.has("short_term_rating"):
        steps.append(_rating_steps(portfolio, "short_term_rating", trace))
        # On that scale B and C are the grades below A-3, and not long-term ones.
        steps[-1] = np.minimum(steps[-1], _SHORT_TERM["NP"])
    if portfolio.has("am_best_rating"):
        places = portfolio.codes("am_best_rating")
        steps.append(np.where(places < 0, np.nan, _AM_BEST[places]))
    return steps


def _rating_steps(portfolio: Portfolio, column: str, trace: RuleTrace) -> Floats:
    ratings = portfolio.text(column)
    fitch: list[str] = []

    def step_of(rating: str) -> float | None:
        if notch := agency_notch(rating):
            return min(LETTER_GRADES.index(letter_grade(notch)), _WORST)
        short_term = short_term_spelling(rating) or ""
        if short_term in _FITCH_SHORT_TERM.value:
            fitch.append(rating)
        return (_SHORT_TERM | _FITCH_SHORT_TERM.value).get(short_term)

    steps = map_text(ratings, step_of)
    if fitch:
        trace.use(_FITCH_SHORT_TERM, ratings.is_in(fitch).fill_null(False).to_numpy())
    return steps
