"""The pool's loss in a scenario: a cubic in one standard normal, with the loss's first four cumulants.

This is Fleishman's power method. With the Hermite polynomials He of the normal N, the loss is
mean + sd × (N + c He₂ + d He₃) / √(1 + 2c² + 6d²). The mean and the variance always match. The skewness and the excess
kurtosis match as far as a cubic allows, and `fill_residuals` measures the rest.
"""

import math

from tailcap.economic.creditmetrics.kernels.pool import compiled, inlined
from tailcap.economic.creditmetrics.kernels.pool.cumulants import cdf
from tailcap.economic.creditmetrics.kernels.pool.records import BATCHES, MARGINAL_RATIO, MEASURES, NOISE, REST
from tailcap.numerics.arrays import Floats, Ints

RESIDUALS = 5
_MAX_SKEWNESS, _MAX_KURTOSIS = 3.0, 40.0
_NO_VARIANCE = 1e-100
_DIFFERENCE = 1e-5


@inlined
def _cubic(c: float, d: float, noise: float) -> float:
    return noise + c * (noise * noise - 1) + d * noise * (noise * noise - 3)


@inlined
def _variance(c: float, d: float) -> float:
    return 1 + 2 * c * c + 6 * d * d


@inlined
def _third_over_c(c: float, d: float) -> float:
    return 6 + d * (36 + 108 * d) + 8 * c * c


@inlined
def _fourth_cumulant(c: float, d: float) -> float:
    return d * (24 + d * (216 + d * (1296 + 3240 * d))) + c * c * (48 + d * (576 + 2160 * d) + 48 * c * c)


@inlined
def _fifth_cumulant(c: float, d: float) -> float:
    return c * (
        d * (720 + d * (10800 + d * (77760 + 233280 * d))) + c * c * (480 + d * (8640 + 41760 * d) + 384 * c * c)
    )


@inlined
def _newton_step(cubic: tuple[float, float], skewness: float, kurtosis: float) -> tuple[float, float]:
    c, d = cubic
    variance = _variance(c, d)
    root = math.sqrt(variance)
    third = c * _third_over_c(c, d) - skewness * variance * root
    fourth = _fourth_cumulant(c, d) - kurtosis * variance * variance
    third_by_c = _third_over_c(c, d) + 16 * c * c - 6 * c * skewness * root
    third_by_d = c * (36 + 216 * d) - 18 * d * skewness * root
    fourth_by_c = c * (96 + d * (1152 + 4320 * d) + 192 * c * c - 8 * kurtosis * variance)
    fourth_by_d = 24 + d * (432 + d * (3888 + 12960 * d) - 24 * kurtosis * variance) + c * c * (576 + 4320 * d)
    inverse = 1 / (third_by_c * fourth_by_d - third_by_d * fourth_by_c)
    c -= (third * fourth_by_d - fourth * third_by_d) * inverse
    d -= (fourth * third_by_c - third * fourth_by_c) * inverse
    return c, d


@inlined
def _fit_cubic(skewness: float, kurtosis: float) -> tuple[float, float]:
    """Return c and d by four steps of Newton's method. The moments are first moved to where it converges."""
    skewness = _clip(skewness, _MAX_SKEWNESS)
    kurtosis = min(max(kurtosis, 1.6 * skewness * skewness - 0.5), _MAX_KURTOSIS)
    spare = kurtosis - 4 / 3 * skewness * skewness
    d = spare / (12 + math.sqrt(144 + 170 * spare))
    cubic = _newton_step((skewness / _third_over_c(0.0, d), d), skewness, kurtosis)
    cubic = _newton_step(cubic, skewness, kurtosis)  # a loop here would keep the callers' loops from vectorising
    cubic = _newton_step(cubic, skewness, kurtosis)
    return _newton_step(cubic, skewness, kurtosis)


@inlined
def _standard_loss(skewness: float, kurtosis: float, noise: float) -> float:
    c, d = _fit_cubic(skewness, kurtosis)
    return _cubic(c, d, noise) / math.sqrt(_variance(c, d))


@inlined
def _standardise(state: Floats, at: int) -> tuple[float, float, float]:
    """Return a scenario's standard deviation, skewness and excess kurtosis."""
    variance = max(state[1, at], _NO_VARIANCE)
    sd = math.sqrt(variance)
    return sd, state[2, at] / (variance * sd), state[3, at] / variance**2


@compiled
def fill_losses(state: Floats, loss: Floats) -> None:
    """Fill in each scenario's loss, which may still be outside of what the pool can lose."""
    for at in range(loss.size):
        sd, skewness, kurtosis = _standardise(state, at)
        spread = sd if state[1, at] > _NO_VARIANCE else 0.0
        loss[at] = state[0, at] + spread * _standard_loss(skewness, kurtosis, state[NOISE, at])


@compiled
def fill_residuals(state: Floats, residuals: Floats) -> None:
    """Fill the first four rows of `residuals` with the Cornish-Fisher terms for what the cubic does not match.

    They are for the third to the sixth cumulant, and none varies more than the loss does. The sixth is extrapolated
    from the two before it, and is there because the fifth has no effect at some confidence levels.
    """
    for at in range(state.shape[1]):
        (sd, skewness, kurtosis), noise = _standardise(state, at), state[NOISE, at]
        c, d = _fit_cubic(skewness, kurtosis)
        root = math.sqrt(_variance(c, d))
        third = (skewness - c * _third_over_c(c, d) / root**3) / 6
        fourth = (kurtosis - _fourth_cumulant(c, d) / root**4) / 24
        fifth = (state[4, at] / sd**5 - _fifth_cumulant(c, d) / root**5) / 120
        sixth = fifth * _clip(state[4, at] / sd**5 / max(abs(kurtosis), 1e-9), 2.0) / 5
        residuals[0, at] = sd * _clip(third, 1 / math.sqrt(2)) * (noise**2 - 1)
        residuals[1, at] = sd * _clip(fourth, 1 / math.sqrt(6)) * noise * (noise**2 - 3)
        residuals[2, at] = sd * _clip(fifth, 1 / math.sqrt(24)) * (noise**4 - 6 * noise**2 + 3)
        residuals[3, at] = sd * _clip(sixth, 1 / math.sqrt(120)) * noise * (noise**4 - 10 * noise**2 + 15)


@inlined
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inlined
def _towards_root(noise: float, c: float, d: float, value: float) -> float:
    slope = max(1 + 2 * c * noise + 3 * d * (noise * noise - 1), 0.2)
    return _clip(noise + (value - _cubic(c, d, noise)) / slope, 8.0)


@compiled
def fill_tail_smoothing(state: Floats, level: float, terms: Floats) -> None:
    """Fill in terms that integrate the pool's noise out of the indicator of a portfolio loss above `level`.

    A term is the probability that the noise passes a point, less the indicator that it does. Its mean is 0 for any
    point, so the point at which the loss reaches `level` need not be found exactly.
    """
    for at in range(terms.size):
        sd, skewness, kurtosis = _standardise(state, at)
        c, d = _fit_cubic(skewness, kurtosis)
        value = (level - state[REST, at] - state[0, at]) / sd * math.sqrt(_variance(c, d))
        point = _towards_root(_towards_root(_clip(value, 4.0), c, d, value), c, d, value)
        point = _towards_root(_towards_root(point, c, d, value), c, d, value)
        terms[at] = state[MARGINAL_RATIO, at] * cdf(-point) - (1.0 if state[NOISE, at] > point else 0.0)


@compiled
def fill_sensitivities(state: Floats, sensitivities: Floats) -> None:
    """Fill in k × ∂loss/∂κₖ for the matched cumulants κₖ. By Euler's theorem, the sum of these times κₖ is the loss."""
    for at in range(state.shape[1]):
        (sd, skewness, kurtosis), noise = _standardise(state, at), state[NOISE, at]
        loss = _standard_loss(skewness, kurtosis, noise)
        by_skewness = 3 * (_standard_loss(skewness + _DIFFERENCE, kurtosis, noise) - loss) / _DIFFERENCE
        by_kurtosis = 4 * (_standard_loss(skewness, kurtosis + _DIFFERENCE, noise) - loss) / _DIFFERENCE
        inverse = 1 / sd if state[1, at] > _NO_VARIANCE else 0.0
        sensitivities[0, at] = 1
        sensitivities[1, at] = (loss - skewness * by_skewness - kurtosis * by_kurtosis) * inverse
        sensitivities[2, at], sensitivities[3, at] = by_skewness * inverse**2, by_kurtosis * inverse**3


@compiled
def sum_batches(terms: Floats, controls: Floats, group: Ints, values: Floats, errors: Floats, by_group: Floats) -> None:
    """Fill in each row's contributions and their standard errors, and add its terms to its group's.

    `terms` and `by_group` are rows × MEASURES × BATCHES. `controls` is 2 × MEASURES × BATCHES: what a batch adds to a
    row's term for each unit of its contribution to VaR, and of the absolute contribution itself.
    """
    for row in range(len(terms)):
        for measure in range(MEASURES):
            value = squares = 0.0
            for batch in range(BATCHES):
                value += terms[row, measure, batch]
                by_group[group[row], measure, batch] += terms[row, measure, batch]
            values[measure, row] = value
            for batch in range(BATCHES):
                explained = values[0, row] * controls[0, measure, batch] + abs(value) * controls[1, measure, batch]
                squares += (terms[row, measure, batch] - value / BATCHES - explained) ** 2
            errors[measure, row] = math.sqrt(squares * BATCHES / (BATCHES - 1))
