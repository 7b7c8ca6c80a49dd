"""The columns of the loss models."""

from tailcap.tables.spec import Column

COLUMNS = (
    Column("pd_volatility", "rate", "The standard deviation of the default rate.", absent="from a preset"),
    Column(
        "loading", "number", "The asset return's weight on its factor.", low=-1, high=1, absent="from `correlation`"
    ),
    Column(
        "average_exposure", "amount", "A swap's mean expected exposure from the horizon to maturity.", absent="`ead`"
    ),
    Column(
        "guarantor_id",
        "text",
        "The guarantor as an obligor, who may have exposures of its own. Its guarantees fail together.",
        absent="a separate guarantor for each row",
    ),
    Column(
        "guarantor_sector",
        "text",
        "As `sector`, for the guarantor.",
        absent="that of the largest exposure that it guarantees",
    ),
)
