"""CreditRisk+ and CreditMetrics."""

from collections.abc import Iterator, Sequence

from tailcap.core.units import Unit
from tailcap.web.blocks import Axis, Block, Json, Lines, Series, Table
from tailcap.web.formats import compact, percent
from tailcap.web.views.breakdown import by_name, by_sector
from tailcap.web.views.distribution import distribution_charts
from tailcap.web.views.parts import ShownRun, group_bars, share_of, table, tiles

_NORMAL_95 = 1.96
_MEASURES = {
    "var": "VaR",
    "var_standard_error": "Standard error of VaR",
    "es": "ES",
    "es_standard_error": "Standard error of ES",
    "economic_capital": "Economic capital",
}


def loss_view(shown: ShownRun) -> Iterator[Block | None]:
    result = shown.result
    top = max(result["measures"], key=lambda measure: measure["confidence"])
    level, ead = percent(top["confidence"]), result["ead"]
    defaulted = result["defaulted_loss"] and f"Defaults have cost {compact(result['defaulted_loss'])}"
    yield tiles(
        shown.money(f"Economic capital {level}", top["economic_capital"], "VaR less expected loss"),
        shown.money(f"VaR {level}", top["var"], _precision(top, "var", ead)),
        shown.money(f"ES {level}", top["es"], _precision(top, "es", ead)),
        shown.money("Expected loss", result["expected_loss"], share_of(result["expected_loss"], ead, "exposure")),
        shown.money("Performing exposure", ead, defaulted or ""),
    )
    yield from distribution_charts(shown, top)
    yield from _contributions(shown)
    if len(result.get("convergence") or ()) > 1:
        yield _convergence(shown, result["convergence"], level)
    yield _measures(shown)


def _precision(measure: Json, name: str, ead: float) -> str:
    error = measure.get(f"{name}_standard_error")
    return share_of(measure[name], ead, "exposure") if error is None else f"Standard error {compact(error)}"


def _measures(shown: ShownRun) -> Table:
    measures = shown.result["measures"]
    fields = [name for name in _MEASURES if measures[0].get(name) is not None]
    columns: dict[str, Unit] = {"Level": "text", **{_MEASURES[name]: "amount" for name in fields}}
    rows = [[percent(each["confidence"]), *(each[name] for name in fields)] for each in measures]
    note = f"The standard deviation of loss is {compact(shown.result['standard_deviation'])}."
    return table(shown.in_money("Risk measures"), columns, rows, note)


def _contributions(shown: ShownRun) -> Iterator[Block | None]:
    level = shown.run.parameters_json["contributions"]
    figures = {"Expected loss": "expected_loss"}
    what, note = "Expected loss", "Give a level for contributions to split ES as well."
    if level is not None:
        figures = {"ES contribution": "es_contribution", **figures}
        what, note = "Contributions", f"Each one's part of ES at {percent(level)}."
    yield by_sector(shown, what, figures, note)
    yield by_name(shown, what, figures, note)
    yield group_bars(shown, what, figures)


def _convergence(shown: ShownRun, points: Sequence[Json], level: str) -> Lines:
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
        y=Axis(shown.in_money("Loss"), "amount"),
        series=[series("VaR", "var"), series("ES", "es")],
    )
