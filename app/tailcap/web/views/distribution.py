"""The two charts of a loss distribution: its body, and its tail on a log scale."""

from dataclasses import replace

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.web.blocks import Axis, Json, Lines, Marker, Series
from tailcap.web.formats import compact, percent
from tailcap.web.views.common import RunData

_COLUMNS = 100
_TAIL_POINTS = 300
_LEFT_OUT_BELOW = 1e-4
_PAST_ES = 0.12
"""How far the axis goes beyond the highest ES, as a share of its length up to there."""


def distribution_charts(data: RunData, measure: Json) -> list[Lines]:
    """Return the charts of a run's loss distribution, with its expected loss, VaR and ES marked."""
    table = data.run.tables["distribution"]
    loss, probability = table["loss"].to_numpy(), table["probability"].to_numpy()
    if loss.size < 2:
        return []
    mean = data.result["expected_loss"]
    low = min(float(loss[min(int(np.searchsorted(np.cumsum(probability), _LEFT_OUT_BELOW)), loss.size - 2)]), mean)
    reach = max(measure["es"], mean)
    high = reach + _PAST_ES * (reach - low) if reach > low else float(loss[-1])
    level, x = percent(measure["confidence"]), Axis(data.with_currency("Loss"), "amount")
    marks = [
        Marker(f"EL: {compact(mean)}", mean, "good"),
        Marker(f"VaR {level}: {compact(measure['var'])}", measure["var"], "warn"),
        Marker(f"ES {level}: {compact(measure['es'])}", measure["es"], "bad"),
    ]
    marks = [replace(mark, leftward=mark.value > (low + high) / 2) for mark in marks]
    body, note = _body(loss, probability, low, high)
    guide = Series("Level", [low, high], [1 - measure["confidence"]] * 2, "guide")
    return [
        Lines(title="Loss distribution", note=note, x=x, y=Axis("Probability", "fraction"), series=[body], marks=marks),
        Lines(
            title="The tail",
            note="The probability of losing more than an amount, on a log scale.",
            x=x,
            y=Axis("Probability of more", "fraction", log=True),
            series=[_tail(loss, probability, low, high), guide],
            marks=marks,
        ),
    ]


def _body(loss: Floats, probability: Floats, low: float, high: float) -> tuple[Series, str]:
    inside = (loss >= low) & (loss <= high)
    width = (high - low) / _COLUMNS
    if inside.sum() <= _COLUMNS:
        atoms = Series("Probability", loss[inside].tolist(), probability[inside].tolist(), "columns", width=width)
        return atoms, "The probability of each loss."
    edges = np.linspace(low, high, _COLUMNS + 1)
    mass = np.diff(_spread_out(loss, probability, edges, float(np.median(np.diff(loss[inside])))))
    series = Series("Probability", (edges[:-1] + width / 2).tolist(), mass.tolist(), "columns", width=0.9 * width)
    return series, f"The probability of a loss in each band of {compact(width)}."


def _spread_out(loss: Floats, probability: Floats, edges: Floats, step: float) -> Floats:
    """Return the distribution function at `edges`, with each point's mass spread over its own step of the grid.

    Otherwise bands that hold 3 and 4 grid points in turn would look jagged where the distribution is smooth.
    """
    room = np.minimum(np.diff(loss), 1.5 * step) / 2
    knots = np.column_stack([loss - np.append(0, room), loss + np.append(room, 0)]).ravel()
    below = np.cumsum(probability)
    values: Floats = np.interp(edges, knots, np.column_stack([below - probability, below]).ravel())
    return values


def _tail(loss: Floats, probability: Floats, low: float, high: float) -> Series:
    inside = loss[(loss >= low) & (loss < high)]
    few = inside.size <= _TAIL_POINTS
    at = np.append(inside, high) if few else np.linspace(low, high, _TAIL_POINTS)
    beyond = np.append(np.cumsum(probability[::-1])[::-1], 0)[np.searchsorted(loss, at, "right")]
    if few and (beyond == 0).any():  # a log scale has no 0, so the last step ends at the largest loss
        last = int(np.argmax(beyond == 0))
        beyond[last] = beyond[last - 1]
    return Series(
        "Probability of more", at[beyond > 0].tolist(), beyond[beyond > 0].tolist(), "steps" if few else "line"
    )
