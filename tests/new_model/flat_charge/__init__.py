"""A whole model in one folder: capital is a fixed multiple of each exposure's expected loss.

`tests/test_new_model.py` puts this folder among the economic models, and changes nothing else.
"""

import polars as pl

from tailcap.core.calculation import Output, Plugin
from tailcap.core.groups import Group, group_rows
from tailcap.core.measures import MeasureSpec
from tailcap.core.run import Result
from tailcap.core.units import Money, Proportion, column_units
from tailcap.numerics.sums import total
from tailcap.portfolio.inputs import default_probability, exposure_at_default, loss_given_default
from tailcap.portfolio.model import PortfolioModel
from tailcap.portfolio.parameters import PortfolioParameters


class FlatChargeParameters(PortfolioParameters):
    multiple: float = 3
    """Capital as a multiple of expected loss."""


class FlatChargeGroup(Group):
    buffer: Money


class FlatChargeResult(Result):
    buffer: Money
    thickness: Proportion | None
    """The buffer over the exposure, if there is any."""
    groups: tuple[FlatChargeGroup, ...] | None


def prepare(portfolio, parameters, context):
    ead = exposure_at_default(portfolio, context.diagnostics)
    loss_rate = default_probability(portfolio, parameters, context) * loss_given_default(portfolio, parameters, context)
    table = pl.DataFrame({"id": portfolio.ids, "ead": ead, "thickness": parameters.multiple * loss_rate})
    return table, group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)


def compute(inputs, job):
    table, grouping = inputs
    rows = table.with_columns(buffer=pl.col("ead") * pl.col("thickness"))
    buffer, ead = (total(rows[name].to_numpy()) for name in ("buffer", "ead"))
    groups = grouping and grouping.groups(FlatChargeGroup, buffer=rows["buffer"].to_numpy())
    return Output(FlatChargeResult(buffer=buffer, thickness=buffer / ead if ead else None, groups=groups), rows)


FLAT_CHARGE = PortfolioModel(
    name="flat-charge",
    title="Flat capital charge",
    summary="Capital as a multiple of expected loss",
    parameters=FlatChargeParameters,
    result=FlatChargeResult,
    prepare=prepare,
    compute=compute,
    cost=lambda inputs: inputs[0].height * 1e-8,
    measures=(MeasureSpec("buffer", role="capital"),),
    output_tables={"rows": column_units(amount="ead buffer", fraction="thickness")},
    example={"exposures": [{"id": "a", "ead": 1000, "pd": 0.02, "lgd": 0.5}]},
)
PLUGIN = Plugin(title="Flat charge", calculations=(FLAT_CHARGE,))
