"""A loss distribution with few enough points for a chart."""

import numpy as np
import polars as pl


def binned(distribution: pl.DataFrame, points: int) -> pl.DataFrame:
    """Reduce a distribution to at most `points` points, keeping its total probability and its mean.

    Each band of equal width becomes one point at its mean loss.
    """
    loss, probability = distribution["loss"].to_numpy(), distribution["probability"].to_numpy()
    if loss.size <= points:
        return distribution
    band = np.minimum((loss - loss[0]) / (loss[-1] - loss[0]) * points, points - 1).astype(np.int64)
    mass, moment = np.bincount(band, probability), np.bincount(band, probability * loss)
    return pl.DataFrame({"loss": moment[mass > 0] / mass[mass > 0], "probability": mass[mass > 0]})
