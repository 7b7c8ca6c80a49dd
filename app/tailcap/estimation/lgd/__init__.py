"""Loss given default from workouts, prices and spreads, and its value in a downturn."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.lgd import downturn, inputs, outputs, schemas
from tailcap.estimation.statistics.regression import STATSMODELS_SECONDS

_CASE_AMOUNTS = "ead recovered costs expected_recovery net_recovery loss"
_RATES = "pd lgd lgd_sd correlation downturn_lgd conditional_pd k"

LGD = Calculation(
    name="estimation/lgd",
    summary="LGD from workouts, prices or spreads, by pool and with a beta fit",
    subject="dataset",
    parameters=schemas.LgdParameters,
    result=schemas.LgdResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={"rows": column_units(amount=_CASE_AMOUNTS, fraction="lgd pd spread", number="price maturity")},
    cost=lambda prepared: 0.01 + 2e-6 * prepared.cases.height + (STATSMODELS_SECONDS if prepared.covariates else 0),
    example={
        "discount_rate": 0.042,
        "compounding": "simple",
        "day_count": "act/360",
        "records": [{"id": "1", "ead": 10000, "default_date": "2008-04-01"}],
        "flows": {
            "records": [
                {"id": "1", "date": "2008-04-15", "cost": 500},
                {"id": "1", "date": "2008-04-28", "recovery": 2000},
                {"id": "1", "date": "2008-05-03", "cost": 1000},
                {"id": "1", "date": "2008-05-10", "recovery": 6000},
            ]
        },
    },
)

DOWNTURN_LGD = Calculation(
    name="estimation/downturn-lgd",
    summary="Kim and Kim's downturn LGD, and the capital that follows",
    subject="portfolio",
    parameters=schemas.DownturnLgdParameters,
    result=schemas.DownturnLgdResult,
    prepare=downturn.prepare,
    compute=downturn.compute,
    output_tables={"rows": column_units(amount="ead expected_loss capital capital_at_mean_lgd", fraction=_RATES)},
    cost=lambda prepared: 0.005 + 5e-7 * prepared.rows.height + 1.5e-4 * prepared.distinct.height,
    example={"exposures": [{"id": "1", "ead": 1000000, "pd": 0.01, "lgd": 0.45, "lgd_sd": 0.3}]},
)
