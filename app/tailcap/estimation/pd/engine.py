"""The mathematics of PD estimation: low-default bounds, monotone scales, asset correlation and a macro probit."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, isotonic_regression, minimize_scalar
from scipy.special import expit, log_ndtr, logit, logsumexp, ndtr, ndtri, owens_t

from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.estimation.pd.schemas import MacroRegression
from tailcap.estimation.statistics.intervals import Interval, binomial_upper, normal_quantile
from tailcap.estimation.statistics.performance import binomial_tail
from tailcap.estimation.statistics.regression import DesignMatrix
from tailcap.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class DefaultCohorts:
    """A default history as arrays of years × grades.

    Unless it is `counted`, `obligors` is 1 where there is a default rate, and `defaults` is that rate.
    """

    years: list[int | None]
    grades: list[str]
    obligors: Floats
    defaults: Floats
    counted: bool

    @property
    def observed(self) -> Bools:
        """A mask of the years and grades that have obligors."""
        return self.obligors > 0

    @property
    def rates(self) -> Floats:
        """The default rate of each year and grade, or 0 where nothing was observed."""
        return self.defaults / np.maximum(self.obligors, 1)


def most_prudent_bounds(obligors: Floats, defaults: Floats, confidence: float, correlation: float) -> Floats:
    """Return the Pluto-Tasche upper bounds. Each grade is pooled with all the grades that are worse."""
    sizes, bads = obligors[::-1].cumsum()[::-1], defaults[::-1].cumsum()[::-1]
    if correlation == 0:
        return binomial_upper(bads, sizes, confidence)
    return np.array([_correlated_bound(*pool, confidence, correlation) for pool in zip(sizes, bads, strict=True)])


def _correlated_bound(obligors: float, defaults: float, confidence: float, correlation: float) -> float:
    """Return the upper bound of one pool's PD under the one-factor model."""

    def excess(threshold: float) -> float:
        return binomial_tail(defaults + 1, obligors, ndtr(threshold), correlation) - confidence

    return 1.0 if defaults == obligors or excess(8) < 0 else float(ndtr(brentq(excess, -12, 8, xtol=1e-10)))


def fit_isotonic(rates: Floats, weights: Floats) -> Floats:
    """Return rates that never fall, by pooling neighbours that are out of order. The weighted mean is unchanged."""
    return np.asarray(isotonic_regression(rates, weights=weights).x)


def fit_log_linear(rates: Floats, weights: Floats) -> Floats:
    """Return the binomial maximum likelihood fit of log-odds that rise by the same step from grade to grade."""
    steps, defaults = np.arange(rates.size), weights @ rates
    if (rates > 0).sum() < 2 or (rates < 1).sum() < 2:
        message = "A log-linear scale needs defaults in at least two grades, and survivors in two."
        raise InputError.of("too_few_defaults", message, parameter="scale_method", remedy="Use most_prudent.")

    def fitted(slope: float) -> Floats:
        centre, span = logit(defaults / weights.sum()), slope * rates.size + 1
        level = brentq(lambda at: weights @ expit(at + slope * steps) - defaults, centre - span, centre + 1)
        return np.asarray(expit(level + slope * steps))

    def score(slope: float) -> float:
        return float(weights @ (steps * (rates - fitted(slope))))

    if score(0) <= 0 or score(50) >= 0:
        return fitted(0 if score(0) <= 0 else 50)
    return fitted(brentq(score, 0, 50))


MIN_YEARS = 3
RESAMPLES = 1000
MAX_CORRELATION = 0.95
_MAX_STEPS = 60
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(25)


@dataclass(frozen=True, eq=False)
class MomentEstimates:
    """Moment estimates as arrays of (1 + RESAMPLES) × grades: the estimate first, then its bootstrap over the years."""

    volatility: Floats
    correlation: Floats
    known: Bools
    """A mask of the grades that have enough years, and both defaults and survivors."""


def estimate_by_moments(cohorts: DefaultCohorts) -> MomentEstimates:
    """Return the volatility of the yearly rates, net of binomial noise, and the asset correlation that it implies."""
    count = len(cohorts.years)
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    weights = np.vstack([np.ones(count), drawn])
    years = np.maximum(weights @ cohorts.observed, 2)
    pd = weights @ cohorts.rates / years
    variance = (weights @ cohorts.rates**2 - years * pd**2) / (years - 1)
    noise = weights @ (cohorts.counted * cohorts.observed / np.maximum(cohorts.obligors, 1)) / years
    systematic = np.clip((variance - noise * pd * (1 - pd)) / np.maximum(1 - noise, 1e-9), 0, np.abs(pd * (1 - pd)))
    known = (cohorts.observed.sum(axis=0) >= MIN_YEARS) & (pd[0] > 0) & (pd[0] < 1) & (noise[0] < 1)
    return MomentEstimates(np.sqrt(systematic), implied_correlation(np.clip(pd, 1e-15, 1 - 1e-15), systematic), known)


def implied_correlation(pd: Floats, variance: Floats) -> Floats:
    """Solve Φ₂(c, c; ρ) − pd² = variance for ρ, with c = Φ⁻¹(pd), by bisection of all entries at once."""
    threshold, low = ndtri(pd), np.zeros_like(pd)
    for step in 0.5 ** np.arange(1, 31):
        trial = low + step
        joint = pd - 2 * owens_t(threshold, np.sqrt((1 - trial) / (1 + trial)))
        low = np.where(joint - pd**2 < variance, trial, low)
    return np.where(variance > 0, low, 0)


def estimate_by_likelihood(obligors: Floats, defaults: Floats, confidence: float, job: Job) -> tuple[float, Interval]:
    """Return one asset correlation for all grades, with its profile likelihood interval.

    Each grade needs both defaults and survivors.
    """
    model = _OneFactorLikelihood(obligors, defaults, job)
    best = minimize_scalar(model.profile, bounds=(0, MAX_CORRELATION), options={"xatol": 1e-6})
    estimate = 0.0 if model.profile(0) <= best.fun else float(best.x)

    def end(limit: float) -> float:
        def excess(correlation: float) -> float:
            return float(model.profile(correlation) - best.fun - normal_quantile(confidence) ** 2 / 2)

        return limit if excess(limit) <= 0 or excess(best.x) >= 0 else float(brentq(excess, limit, best.x, xtol=1e-6))

    return estimate, (min(end(0), estimate), end(MAX_CORRELATION))


class _OneFactorLikelihood:
    """Defaults are binomial with rates Φ(level + slope × z), with a level for each grade and a z for each year."""

    def __init__(self, obligors: Floats, defaults: Floats, job: Job) -> None:
        self.bad, self.good, self.job = defaults[..., None], (obligors - defaults)[..., None], job
        self.thresholds = ndtri(defaults.sum(axis=0) / obligors.sum(axis=0))

    def profile(self, correlation: float) -> float:
        """Return the negative log-likelihood at the best levels, found by Newton's method with step halving."""
        self.job.progress(0.5)
        slope, levels = np.sqrt(correlation / (1 - correlation)), self.thresholds / np.sqrt(1 - correlation)
        loss, step, gain = self._newton(levels, slope)
        for _ in range(_MAX_STEPS):
            if gain < 1e-8:
                break
            trial = self._newton(levels + step, slope)
            if trial[0] < loss:
                levels, (loss, step, gain) = levels + step, trial
            else:
                step, gain = step / 2, gain / 2
        return loss

    def _newton(self, levels: Floats, slope: float) -> tuple[float, Floats, float]:
        """Return the loss, the next Newton step, and the fall in the loss that it should bring.

        The quadrature is Gauss-Hermite about each year's mode, since large cohorts make the integrand narrow.
        """
        mode = np.zeros((len(self.bad), 1))
        for _ in range(_MAX_STEPS):
            first, second = self._terms(levels, slope, mode)[1:]
            curvature = 1 - slope**2 * second.sum(axis=1)
            move = (slope * first.sum(axis=1) - mode) / curvature
            mode = mode + move
            if np.abs(move).max() < 1e-8:
                break
        z = mode + _NODES / np.sqrt(curvature)
        value, first, second = self._terms(levels, slope, z)
        parts = value.sum(axis=1) + (_NODES**2 - z**2 - np.log(curvature)) / 2 + np.log(_WEIGHTS)
        by_year = logsumexp(parts, axis=1, keepdims=True)
        posterior = np.exp(parts - by_year)[:, None, :]
        scores = (posterior * first).sum(axis=2, keepdims=True)
        spread = np.tensordot(posterior * (first - scores), first - scores, ((0, 2), (0, 2)))
        eigenvalues, eigenvectors = np.linalg.eigh(-np.diag((posterior * second).sum(axis=(0, 2))) - spread)
        gradient = scores.sum(axis=(0, 2))
        step = eigenvectors @ (gradient @ eigenvectors / np.maximum(np.abs(eigenvalues), 1e-6))
        step /= max(np.abs(step).max(), 1)
        return -float(by_year.sum()), step, float(gradient @ step)

    def _terms(self, levels: Floats, slope: float, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the binomial log-likelihood and its two derivatives in the probit, as years × grades × nodes."""
        x = levels[:, None] + slope * z[:, None, :]
        log_bad, log_good, log_density = log_ndtr(x), log_ndtr(-x), -(x**2 + np.log(2 * np.pi)) / 2
        up, down = np.exp(log_density - log_bad), np.exp(log_density - log_good)
        second = -self.bad * np.clip(up * (x + up), 0, 1) - self.good * np.clip(down * (down - x), 0, 1)
        return self.bad * log_bad + self.good * log_good, self.bad * up - self.good * down, second


@dataclass(frozen=True, eq=False)
class MacroCovariates:
    """Macroeconomic series, aligned with the cohorts."""

    years: Ints
    """The years of default that the figures explain, which are their own years plus the lag."""
    figures: Floats
    """The values, as years × variables."""
    cohort_rows: Ints
    """The positions of the cohorts that have figures."""
    covariates: DesignMatrix
    """The design matrix of those cohorts."""


def fit_macro_probit(
    macro: MacroCovariates, cohorts: DefaultCohorts, confidence: float
) -> tuple[MacroRegression, dict[str, Floats]]:
    """Fit Φ⁻¹(rate) = the grade's level + coefficients · variables, and return it with each grade's fitted rates.

    This is a fractional probit, which is well defined for a year without defaults.
    """
    from statsmodels.genmod.families import Binomial, links
    from statsmodels.genmod.generalized_linear_model import GLM

    rates, observed = cohorts.rates[macro.cohort_rows], cohorts.observed[macro.cohort_rows]
    grades = np.flatnonzero((rates > 0).any(axis=0) & ((rates < 1) & observed).any(axis=0))
    year, grade = np.nonzero(observed[:, grades])
    covariates, count = macro.covariates, grades.size
    terms = np.column_stack([np.eye(count)[grade], covariates.standardised[year]])
    message = "These default rates do not determine the regression: too few years have defaults."
    failure = InputError.of("too_few_defaults", message, parameter="macro")
    years_with_defaults = (rates[:, grades] > 0).any(axis=1).sum()
    if years_with_defaults < len(covariates.terms) + 2 or np.linalg.matrix_rank(terms) < terms.shape[1]:
        raise failure
    with warnings.catch_warnings(action="ignore"):  # convergence is checked below
        model = GLM(rates[:, grades][year, grade], terms, Binomial(links.Probit()))
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": year}, tol=1e-12)
    if not (fit.converged and np.isfinite(fit.cov_params()).all()):
        raise failure
    slopes = fit.params[count:] / covariates.scales
    intercepts = fit.params[:count] - slopes @ covariates.means
    levels = {cohorts.grades[at]: level for at, level in zip(grades, intercepts, strict=True)}
    coefficients = covariates.coefficients(fit.params[count:], fit.cov_params()[count:, count:], confidence)
    fitted = {name: ndtr(level + macro.figures @ slopes) for name, level in levels.items()}
    return MacroRegression(years=macro.cohort_rows.size, levels=levels, coefficients=coefficients), fitted
