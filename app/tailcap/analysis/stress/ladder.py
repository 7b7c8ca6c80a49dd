"""A rating scale as a ladder, so that a move in rating has a move in PD, and the other way round."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from tailcap.core.errors import InputError
from tailcap.credit.ratings import NOTCHES, RatingScale, agency_notch
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import map_text

_TINY_PD = 1e-6


@dataclass(frozen=True, eq=False)
class Ladder:
    scale: RatingScale
    rungs: tuple[str, ...]
    """The performing grades, best first: an agency's notches, or a lender's own grades."""
    log_pd: Floats
    """Of each rung. A notch that the scale lacks lies on the line between its neighbours."""

    @classmethod
    def of(cls, scale: RatingScale) -> Self:
        performing = {grade: pd for grade, pd in scale.pd.items() if pd < 1}
        if not performing:
            message = "Every grade of this scale has a PD of 1, so no rating can move along it."
            raise InputError.of("wrong_scale", message, parameter="rating_scale")
        if scale.own_grades:
            rungs = tuple(sorted(performing, key=lambda grade: (performing[grade], grade)))
            return cls(scale, rungs, np.log([max(performing[grade], _TINY_PD) for grade in rungs]))
        by_notch = {agency_notch(grade): pd for grade, pd in performing.items() if pd > 0}
        known = [at for at, notch in enumerate(NOTCHES[:-1]) if notch in by_notch]
        logs = np.log([by_notch[NOTCHES[at]] for at in known] or [_TINY_PD])
        places = np.arange(len(NOTCHES) - 1)
        log_pd = np.interp(places, known or [0], logs)
        if len(known) > 1:  # the best grades often have a PD of 0, which no ratio could move
            log_pd += np.minimum(places - known[0], 0) * (logs[1] - logs[0]) / (known[1] - known[0])
        return cls(scale, NOTCHES[:-1], np.maximum.accumulate(log_pd))

    def places(self, ratings: pl.Series) -> Floats:
        """Each rating's rung, or NaN."""
        rung = {name: at for at, name in enumerate(self.rungs)}
        grade = self.scale.grade_of if self.scale.own_grades else agency_notch
        return map_text(ratings, lambda rating: rung.get(grade(rating) or ""))

    def place_of_pd(self, pd: Floats) -> Floats:
        """Between rungs too. The worst rungs may share a PD, and it stands at the first of them."""
        logs, first = np.unique(self.log_pd, return_index=True)
        return np.interp(np.log(np.maximum(pd, 1e-300)), logs, first)

    def pd_at(self, places: Floats) -> Floats:
        return np.exp(np.interp(places, np.arange(len(self.rungs)), self.log_pd))

    def moved(self, ratings: pl.Series, notches: Floats) -> pl.Series:
        """The ratings that many rungs lower, within the ladder. What is not on it stays."""
        places = self.places(ratings)
        target = np.clip(places + notches, 0, len(self.rungs) - 1)
        moves = ~np.isnan(target) & (target != places)
        names = pl.Series(ratings.name, self.rungs).gather(np.where(moves, target, 0).astype(np.int64))
        return names.zip_with(pl.Series(moves), ratings)
