"""The commands `run` and `models`."""

import asyncio
import json
import sys
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.cli.options import json_of, merged, parsed

if TYPE_CHECKING:
    from tailcap.client.clients import AsyncClient

_PANEL = "Calculate"
commands = typer.Typer()


class Exit(IntEnum):
    """0 is success, and 2 a command that is written wrongly."""

    FAILED = 1
    REFUSED = 3
    UNAVAILABLE = 4
    INTERRUPTED = 130


@dataclass(frozen=True)
class Files:
    rows: Path | None
    reports: list[Path]
    templates: list[tuple[str, Path]]


@commands.command(rich_help_panel=_PANEL, context_settings={"ignore_unknown_options": True})
def run(
    model: Annotated[str, typer.Argument(help="Such as irb or estimation/pd. `tailcap models` lists them.")],
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE] [--PARAMETER VALUE]...", help="The portfolio or dataset, and the model's parameters."
        ),
    ] = None,
    request: Annotated[Path | None, typer.Option(help="A JSON file of parameters, which options override.")] = None,
    mapping: Annotated[str | None, typer.Option(help="How to read FILE: a JSON file, JSON, or a saved name.")] = None,
    server: Annotated[str | None, typer.Option(envvar="TAILCAP_URL", help="Calculate there, and not here.")] = None,
    key: Annotated[str | None, typer.Option(envvar="TAILCAP_KEY", help="The server's API key.")] = None,
    store: Annotated[
        Path | None, typer.Option(help="Keep local runs in this SQLite file, for later ones to refer to.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the whole reply, or the problem document, as JSON.")
    ] = False,
    rows: Annotated[Path | None, typer.Option(help="Write every row to a .csv, .parquet or .xlsx file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write the report to an .html or .xlsx file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Write the main chart to an .svg file.")] = None,
    template: Annotated[
        list[Path] | None, typer.Option(help="Write a return to a file named after it, such as out/S.26.01.xlsx.")
    ] = None,
) -> None:
    """Run any model on a file, here or on a server.

    Example: tailcap run creditmetrics book.csv --confidence 0.99,0.999 --group-by sector

    Exit codes: 0 done, 1 the run failed, 2 wrong command, 3 input refused, 4 no server or no access, 130 interrupted.
    """
    plain, options = parsed(words or [], _request_schema(model))
    parameters = merged({} if request is None else json_of(f"@{request}", "--request"), options)
    if len(plain) > 1 or not all(Path(file).is_file() for file in plain):
        raise typer.BadParameter(f"Expected one file that exists, not: {' '.join(plain)}")
    if server and store:
        raise typer.BadParameter("--store is for local runs, and a server is given.")
    if mapping is not None:
        is_file = Path(mapping[:250]).is_file()
        parameters["mapping"] = (
            json_of(f"@{mapping}" if is_file else mapping, "--mapping") if is_file or mapping[:1] in "{@" else mapping
        )
    files = Files(
        _checked(rows, ".csv", ".parquet", ".xlsx"),
        [each for each in (_checked(report, ".html", ".xlsx"), _checked(plot, ".svg")) if each],
        [(each.stem, each) for each in template or [] if _checked(each, ".xlsx", ".json")],
    )
    with ExitStack() as stack:
        if server:
            from tailcap.client.clients import AsyncClient

            client = AsyncClient(server, key, retries=3)
        else:
            from tailcap.cli.local import local_client

            client = stack.enter_context(local_client(store, key))
        _finish(
            _calculated(client, model, Path(plain[0]) if plain else None, parameters, files),
            as_json,
            bool(server or store),
        )


@commands.command(rich_help_panel=_PANEL)
def models(model: Annotated[str | None, typer.Argument(help="Show this model's parameters.")] = None) -> None:
    """List the models, or one model's parameters."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from tailcap.catalogue import CALCULATIONS, QUERIES

    table = Table.grid(padding=(0, 3))
    if model is None:
        summaries = [(each.name, each.summary) for each in CALCULATIONS.values()]
        for name, summary in sorted(summaries + [(each.name, each.summary) for each in QUERIES.values()]):
            table.add_row(Text(name, "bold"), Text(summary))
    else:
        schema = _request_schema(model)
        for name, field in schema["properties"].items():
            choices = [str(value) for each in field.get("anyOf", [field]) for value in each.get("enum", [])]
            notes = [
                "Required." if name in schema.get("required", []) else "",
                *field.get("description", "").split(),
                f"One of: {', '.join(choices)}." if choices else "",
                f"Default: {json.dumps(field['default'])}." if field.get("default") not in (None, []) else "",
            ]
            table.add_row(Text(f"--{name.replace('_', '-')}", "bold"), Text(" ".join(filter(None, notes))))
    Console().print(table)


def _request_schema(model: str) -> dict[str, Any]:
    from tailcap.catalogue import CALCULATIONS, QUERIES

    if model not in CALCULATIONS and model not in QUERIES:
        raise typer.BadParameter(f"There is no model {model}. `tailcap models` lists them.")
    schema: dict[str, Any] = (
        CALCULATIONS[model].parameters if model in CALCULATIONS else QUERIES[model].request
    ).model_json_schema()
    return schema


def _checked(file: Path | None, *suffixes: str) -> Path | None:
    """Before the work, so that a long run is not lost to a wrong name."""
    if file is not None and (file.suffix.lower() not in suffixes or not file.parent.is_dir()):
        raise typer.BadParameter(f"{file} must end with {' or '.join(suffixes)}, in a folder that exists.")
    return file


async def _calculated(
    client: "AsyncClient", model: str, file: Path | None, parameters: dict[str, Any], files: Files
) -> dict[str, Any]:
    from tailcap.catalogue import CALCULATIONS, python_name
    from tailcap.client.errors import TailcapError

    calculation = CALCULATIONS.get(model)
    if file is not None and (calculation is None or calculation.subject is None):
        raise typer.BadParameter(f"{model} takes no table. A JSON request goes in --request.")
    if calculation is None and (files.rows or files.reports or files.templates):
        raise typer.BadParameter(f"{model} is answered with no run, so it has no rows, report or plot.")
    async with client:
        if calculation is None:
            return dict(await client.request("POST", f"/v1/{model}", parameters))
        run = await getattr(client, python_name(model))(file, wait=False, **parameters)
        try:
            await client.wait(run)
        except asyncio.CancelledError:
            with suppress(TailcapError):
                await client.cancel(run)
            raise
        if files.rows is not None:
            await client.save_rows(run, files.rows)
        for report in files.reports:
            await client.save_report(run, report)
        for name, template in files.templates:
            await client.save_template(run, name, template)
        document = dict(await client.request("GET", f"/v1/runs/{run.id}"))
        if file is not None:  # what reading the file warned of, and left out, belongs with the figures
            document["upload"] = await client.request(
                "GET", f"/v1/{calculation.subject}s/{run.portfolio_id or run.dataset_id}"
            )
        return document


def _finish(work: Coroutine[Any, Any, dict[str, Any]], as_json: bool, is_kept: bool) -> None:
    from rich.console import Console

    from tailcap.cli.tables import show, show_warnings
    from tailcap.client.errors import ProblemError, RunFailedError, TailcapError

    try:
        reply = asyncio.run(work)
    except KeyboardInterrupt:
        raise typer.Exit(Exit.INTERRUPTED) from None
    except TailcapError as error:
        problem = (
            error.problem
            if isinstance(error, ProblemError)
            else error.run.error
            if isinstance(error, RunFailedError)
            else None
        )
        print(error, file=sys.stderr)
        if as_json and problem is not None:
            print(problem.model_dump_json(exclude_none=True))
        status = problem.status if problem is not None else 500 if isinstance(error, RunFailedError) else 503
        raise typer.Exit(
            Exit.REFUSED if status in (404, 409, 413, 422) else Exit.FAILED if status == 500 else Exit.UNAVAILABLE
        ) from None
    if as_json:
        print(json.dumps(reply, indent=1))
        return
    warnings = [*reply.get("upload", {}).get("warnings", []), *reply.pop("warnings", [])]
    about = {"run": reply.get("id") if is_kept else None, "currency": reply.get("currency")}
    show(about | reply.get("result", reply), Console(), reply.get("model", ""))
    show_warnings({notice["message"]: notice for notice in warnings}.values(), Console(stderr=True))
