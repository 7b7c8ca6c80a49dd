"""Scorecards, validation, master scales, transition matrices and survival curves."""

from collections.abc import Iterator

from tailcap.core.units import Unit
from tailcap.estimation import MigrationResult, PdResult, ScorecardResult, SurvivalResult, ValidationResult
from tailcap.web.blocks import Axis, Block, Json, Lines, Series, Tile
from tailcap.web.formats import cell, number
from tailcap.web.views.common import ResultData, RunData, bars, key_text, largest_bars, rate_tile, table, tiles, view_of

_VARIABLES_SHOWN = 5
_GROUPS_SHOWN = 7


@view_of(ScorecardResult)
def scorecard_view(data: ResultData) -> Iterator[Block | None]:
    """Show a scorecard's discrimination, and the points of its strongest variables."""
    result, variables = data.result, data.result["variables"]
    yield tiles(
        _estimate(result, "cross_validated_auc", "Cross-validated AUC"),
        _estimate(result, "auc", "AUC as fitted"),
        _estimate(result, "gini", "Gini as fitted"),
        _estimate(result, "ks", "KS as fitted"),
        rate_tile("Bad rate", result["bad"] / result["count"], f"{result['bad']:,} of {result['count']:,} rows"),
    )
    yield from _curves(result["curves"])
    strength = {"Information value": [each["information_value"] for each in variables]}
    note = f"The points of the {_VARIABLES_SHOWN} strongest follow." if len(variables) > _VARIABLES_SHOWN else ""
    yield largest_bars("Information value", [each["name"] for each in variables], strength, "number", note)
    for variable in variables[:_VARIABLES_SHOWN]:
        bins = variable["bins"]
        points = {"Points": [each["points"] for each in bins]}
        yield bars(f"Points for {variable['name']}", [each["label"] for each in bins], points, "number")


@view_of(ValidationResult)
def validation_view(data: ResultData) -> Iterator[Block | None]:
    """Show the discrimination and calibration statistics, with their curves."""
    result = data.result
    names = {"auc": "AUC", "gini": "Gini", "ks": "KS", "brier": "Brier score", "psi": "PSI"}
    yield tiles(
        *(_estimate(result, field, name) for field, name in names.items()),
        rate_tile("Default rate", result["default_rate"], f"{result['defaults']:,} of {result['obligors']:,}"),
    )
    yield from _curves(result["curves"])


@view_of(PdResult)
def pd_view(data: ResultData) -> Iterator[Block | None]:
    """Show each grade's PD beside its long-run default rate."""
    grades = data.result["grades"]
    yield tiles(Tile("Grades", f"{len(grades):,}"), rate_tile("Asset correlation", data.result["asset_correlation"]))
    fields = {"PD on the scale": "pd", "Long-run default rate": "long_run_rate"}
    figures = {name: [grade[field] for grade in grades] for name, field in fields.items()}
    yield bars("PD by grade", [grade["rating"] for grade in grades], figures, "fraction")


@view_of(MigrationResult)
def migration_view(data: ResultData) -> Iterator[Block | None]:
    """Show the transition matrix and the cumulative PDs."""
    matrix = data.result["transition_matrix"]
    columns: dict[str, Unit] = {"From ↓ to →": "text", **dict.fromkeys(matrix["ratings"], "fraction")}
    rows = [[rating, *row] for rating, row in zip(matrix["ratings"], matrix["rows"], strict=False)]
    yield table("Transition matrix", columns, rows, f"Its horizon in years is {number(matrix['horizon'])}.")
    if len(horizons := sorted(data.result["horizons"], key=lambda each: each["years"])) > 1:
        years = [each["years"] for each in horizons]
        series = [
            Series(rating, years, [each["cumulative_pd"][at] for each in horizons], "dots")
            for at, rating in enumerate(matrix["ratings"][:-1])
        ]
        yield Lines(title="Cumulative PD", x=Axis("Years"), y=Axis("PD", "fraction"), series=series)


@view_of(SurvivalResult)
def survival_view(data: RunData) -> Iterator[Block | None]:
    """Show the survival curves, and cumulative default and prepayment."""
    result = data.result
    counts = {"Loans": "count", "Defaults": "defaults", "Prepayments": "prepayments"}
    yield tiles(*(Tile(name, f"{result[field]:,}") for name, field in counts.items()))

    def curve(name: str, figures: Json, field: str) -> Series:
        points = sorted(zip(result["times"], figures[field], figures[f"{field}_interval"], strict=True))
        times, values, intervals = zip(*points, strict=True)
        low, high = zip(*intervals, strict=True)
        return Series(name, times, values, "dots", low, high)

    time = Axis(data.run.parameters_json["time_unit"].capitalize())
    groups = result["groups"] or ()
    note = f"With the first {_GROUPS_SHOWN} of {len(groups):,} groups." if len(groups) > _GROUPS_SHOWN else ""
    survival = [curve("All", result, "survival")]
    survival += [curve(key_text(each["key"]), each, "survival") for each in groups[:_GROUPS_SHOWN]]
    yield Lines(title="Survival", note=note, x=time, y=Axis("Not in default", "fraction"), series=survival)
    causes = [curve("Default", result, "cumulative_default"), curve("Prepayment", result, "cumulative_prepayment")]
    yield Lines(title="Default and prepayment", x=time, y=Axis("So far", "fraction"), series=causes)


def _estimate(result: Json, field: str, name: str) -> Tile | None:
    interval = " to ".join(f"{each:.3f}" for each in result.get(f"{field}_interval") or ())
    return None if result[field] is None else Tile(name, f"{result[field]:.3f}", interval, exact=cell(result[field]))


def _curves(curves: Json) -> Iterator[Lines]:
    axes = {
        "roc": ("ROC curve", "Share of goods", "Share of bads"),
        "cap": ("CAP curve", "Share of all, worst first", "Share of bads"),
        "calibration": ("Calibration", "Mean PD", "Default rate"),
    }
    for field, (title, x, y) in axes.items():
        if curve := curves[field]:
            end = max(*curve["x"], *curve["y"])
            line = Series(y, curve["x"], curve["y"], "dots" if field == "calibration" else "line")
            series = [line, Series("Diagonal", [0, end], [0, end], "guide")]
            yield Lines(title=title, x=Axis(x, "fraction"), y=Axis(y, "fraction"), series=series)
    if ks := curves["ks"]:
        series = [Series("Goods", ks["threshold"], ks["good"]), Series("Bads", ks["threshold"], ks["bad"])]
        yield Lines(title="KS curve", x=Axis("Threshold"), y=Axis("Cumulative share", "fraction"), series=series)
