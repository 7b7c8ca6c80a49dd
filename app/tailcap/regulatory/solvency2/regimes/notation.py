"""Lets the tables stand in per cent, as the regulation prints them."""

from collections.abc import Iterable, Sequence

from tailcap.regulatory.solvency2.rules import STEPS, ByStep, DurationBand, Matrix, Points, SpreadTable

_BAND_YEARS = 5


def fraction(percent: float) -> float:
    """Convert a percentage to a fraction."""
    return round(percent / 100, 12)


def fractions(*percents: float) -> ByStep:
    """Convert percentages to fractions."""
    return tuple(map(fraction, percents))


def bands(first: float, *later: tuple[float, float]) -> tuple[DurationBand, ...]:
    """Return duration bands from the first band's b, then a and b of each further band of five years, in per cent."""
    pairs = [(0, first), *later]
    return tuple(DurationBand(at * _BAND_YEARS, fraction(a), fraction(b)) for at, (a, b) in enumerate(pairs))


def by_step(*rows: tuple[DurationBand, ...]) -> SpreadTable:
    """Return a table from its rows, starting at step 0. Six rows mean that steps 5 and 6 share the last."""
    return dict(zip(STEPS, (*rows, rows[-1]) if len(rows) == 6 else rows, strict=False))


def any_step(row: tuple[DurationBand, ...]) -> SpreadTable:
    """Return a table with the same bands at every step."""
    return dict.fromkeys(STEPS, row)


def per_year(*percents: float) -> SpreadTable:
    """Return a securitisation table from its stress per year of duration, at steps 0 to 6. An unrated one is lost
    whole.
    """
    return {**by_step(*map(bands, percents)), "unrated": (DurationBand(0, 1, 0),)}


def by_year(percents: Iterable[float], *tail: tuple[float, float]) -> Points:
    """Return points from percentages at 1, 2, 3… years, and then at the years given."""
    return tuple((year, fraction(percent)) for year, percent in (*enumerate(percents, 1), *tail))


def symmetric(*below_diagonal: Sequence[float]) -> Matrix:
    """Return a correlation matrix from the rows below its diagonal."""
    rows = [(*row, 1.0) for row in ((), *below_diagonal)]
    return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(len(rows))) for i in range(len(rows)))


def market_correlation(*, equity_and_property: float, spread: float) -> Matrix:
    """Return the matrix of Article 164, from the correlations of interest with equity and property, and with spread."""
    return symmetric(
        [equity_and_property],
        [equity_and_property, 0.75],
        [spread, 0.75, 0.5],
        [0, 0, 0, 0],
        [0.25, 0.25, 0.25, 0.25, 0],
    )
