"""A portfolio or a dataset as it is stored: a table, and a header of JSON."""

from typing import Any

import polars as pl

from tailcap.core.dataset import Dataset, Subject
from tailcap.credit.ratings import RatingScale
from tailcap.portfolio.table import Portfolio, Terms


def header_of(subject: Subject) -> dict[str, Any]:
    if not isinstance(subject, Portfolio):
        return {"kind": "dataset"}
    return {
        "kind": "portfolio",
        "terms": subject.terms.model_dump(mode="json"),
        "rating_scale": subject.rating_scale and subject.rating_scale.model_dump(mode="json"),
        "numbered": subject.numbered,
    }


def subject_from(table: pl.DataFrame, header: dict[str, Any]) -> Subject:
    if header["kind"] == "dataset":
        return Dataset(table)
    scale = header["rating_scale"] and RatingScale.model_validate(header["rating_scale"])
    return Portfolio(table, Terms.model_validate(header["terms"]), scale, header["numbered"])
