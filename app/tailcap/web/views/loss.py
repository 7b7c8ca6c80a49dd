"""CreditRisk+ and CreditMetrics."""

from collections.abc import Iterator, Sequence

from tailcap.core.units import Unit
from tailcap.economic import LossResult
from tailcap.web.blocks import Axis, Block, Json, Lines, Series, Table
from tailcap.web.formats import compact, percent
from tailcap.web.views.common import RunData, by_obligor_group, by_sector, group_bars, share_text, table, tiles, view_of
from tailcap.web.views.distribution import distribution_charts

_NORMAL_95 = 1.96
_MEASURES = {
    "var": "VaR",
    "var_standard_error": "Standard error of VaR",
    "es": "ES",
    "es_standard_error": "Standard error of ES",
    "economic_capital": "Economic capital",
}


@view_of(LossResult)
def loss_view(data: RunData) -> Iterator[Block | None]:
    """Show the risk measures, the loss distribution, the contributions and the convergence."""
    result = data.result
    top = max(result["measures"], key=lambda measure: measure["confidence"])
    level, ead = percent(top["confidence"]), result["ead"]
    defaulted = result["defaulted_loss"] and f"Defaults have cost {compact(result['defaulted_loss'])}"
    yield tiles(
        data.money_tile(f"Economic capital {level}", top["economic_capital"], "VaR less expected loss"),
        data.money_tile(f"VaR {level}", top["var"], _precision(top, "var", ead)),
        data.money_tile(f"ES {level}", top["es"], _precision(top, "es", ead)),
        data.money_tile("Expected loss", result["expected_loss"], share_text(result["expected_loss"], ead, "exposure")),
        data.money_tile("Performing exposure", ead, defaulted or ""),
    )
    yield from distribution_charts(data, top)
    yield from _contributions(data)
    if len(result.get("convergence") or ()) > 1:
        yield _convergence(data, result["convergence"], level)
    yield _measures(data)


def _precision(measure: Json, name: str, ead: float) -> str:
    error = measure.get(f"{name}_standard_error")
    return share_text(measure[name], ead, "exposure") if error is None else f"Standard error {compact(error)}"


def _measures(data: RunData) -> Table:
    measures = data.result["measures"]
    fields = [name for name in _MEASURES if measures[0].get(name) is not None]
    columns: dict[str, Unit] = {"Level": "text", **{_MEASURES[name]: "amount" for name in fields}}
    rows = [[percent(each["confidence"]), *(each[name] for name in fields)] for each in measures]
    note = f"The standard deviation of loss is {compact(data.result['standard_deviation'])}."
    if reason := data.result.get("method_reason"):
        note += f" The {data.result['method']} method was chosen. {reason}"
    return table(data.with_currency("Risk measures"), columns, rows, note)


def _contributions(data: RunData) -> Iterator[Block | None]:
    level = data.run.parameters_json["contributions"]
    figures = {"Expected loss": "expected_loss"}
    what, note = "Expected loss", "Give a level for contributions to split ES as well."
    if level is not None:
        figures = {"ES contribution": "es_contribution", **figures}
        what, note = "Contributions", f"Each one's part of ES at {percent(level)}."
    yield by_sector(data, what, figures, note)
    yield by_obligor_group(data, what, figures, note)
    yield group_bars(data, what, figures)


def _convergence(data: RunData, points: Sequence[Json], level: str) -> Lines:
    def series(name: str, field: str) -> Series:
        values = [point[field] for point in points]
        low, high = (
            [point[field] + side * _NORMAL_95 * point[f"{field}_standard_error"] for point in points]
            for side in (-1, 1)
        )
        return Series(f"{name} {level}", [point["scenarios"] for point in points], values, "dots", low, high)

    return Lines(
        title="Convergence",
        note="The figures from the first scenarios alone, with 95% bands.",
        x=Axis("Scenarios", "count", log=True),
        y=Axis(data.with_currency("Loss"), "amount"),
        series=[series("VaR", "var"), series("ES", "es")],
    )
