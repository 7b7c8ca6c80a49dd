"""The commands on what a service has stored: `runs`, `summary`, `amend`, `labels`, `bookings` and so on."""

import json
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from tailcap.cli.connection import AsJson, Key, Server, Store, open_stored, run_or_exit
from tailcap.cli.options import load_json

if TYPE_CHECKING:
    from tailcap.client.clients import AsyncClient

_PANEL = "Work with stored figures"
commands = typer.Typer()
label_commands = typer.Typer(help="Propose, approve and read labelled figures.", no_args_is_help=True)
booking_commands = typer.Typer(help="Book kept quotes, and list and cancel bookings.", no_args_is_help=True)
webhook_commands = typer.Typer(help="Create webhooks, and read and repeat their deliveries.", no_args_is_help=True)
commands.add_typer(label_commands, name="labels", rich_help_panel=_PANEL)
commands.add_typer(booking_commands, name="bookings", rich_help_panel=_PANEL)
commands.add_typer(webhook_commands, name="webhooks", rich_help_panel=_PANEL)

Note = Annotated[str | None, typer.Option(help="A note for the record.")]
_UNLIMITED_WIDTH = 10_000  # a table is never cut or folded, since any of its columns may be the one that is wanted
_RUN_FIELDS = ("id", "model", "status", "as_of", "headline", "portfolio_name", "regime", "reference")
_BOOKING_FIELDS = ("id", "status", "loan_id", "obligor_id", "ead", "offered_rate", "reference", "created_by")
_LABEL_FIELDS = ("name", "version", "status", "as_of", "created_by", "decided_by", "note")


@commands.command(rich_help_panel=_PANEL)
def runs(
    model: str | None = None,
    status: str | None = None,
    portfolio_id: str | None = None,
    portfolio_name: str | None = None,
    as_of: str | None = None,
    regime: str | None = None,
    locked: Annotated[bool | None, typer.Option("--locked/--unlocked")] = None,
    label: str | None = None,
    reference: str | None = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first, with their headline figures."""
    filters: dict[str, Any] = {"model": model, "status": status, "as_of": as_of, "regime": regime, "locked": locked}
    filters |= {"portfolio": portfolio_id, "portfolio_name": portfolio_name, "label": label, "reference": reference}
    _call(server, store, key, as_json, lambda client: client.runs(limit=limit, **filters), _RUN_FIELDS)


@commands.command(rich_help_panel=_PANEL)
def summary(
    runs: Annotated[list[str], typer.Argument(help="A label such as @official, or the ids of runs.")],
    group_by: Annotated[list[str] | None, typer.Option(help="Columns, with commas between them.")] = None,
    where: Annotated[list[str] | None, typer.Option(help="A test such as country==DE. It can be repeated.")] = None,
    sort: Annotated[str | None, typer.Option(help="Such as -basel.rwa.")] = None,
    limit: int | None = None,
    out: Annotated[Path | None, typer.Option(help="Write it to a .csv, .parquet, .xlsx or .json file.")] = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Add up the figures of several runs on one portfolio.

    Example: tailcap summary @official --group-by group_id --sort -basel.rwa --limit 20
    """
    query: dict[str, Any] = {"group_by": group_by or (), "where": where or (), "sort": sort, "limit": limit}
    if out is not None and not out.parent.is_dir():
        raise typer.BadParameter(f"{out} must be in a folder that exists.")

    async def fetch(client: "AsyncClient") -> object:
        if out is not None:
            await client.save_summary(runs, out, **query)
            return None
        document = await client.request("GET", "/v1/summary", runs=runs, **query)
        return document if as_json else _lay_out_summary(document)

    _call(server, store, key, as_json, fetch)


@commands.command(rich_help_panel=_PANEL)
def amend(
    portfolio: Annotated[str, typer.Argument(help="The portfolio's id, or a label such as @official.")],
    reason: Annotated[str, typer.Option(help="Why it is amended.")],
    upsert: Annotated[str, typer.Option(help="A JSON list of rows, each with its id; or @FILE.")] = "[]",
    remove: Annotated[list[str] | None, typer.Option(help="The id of a row to take out. It can be repeated.")] = None,
    tables: Annotated[str, typer.Option(help='Linked tables to replace, as {"protections": dataset id}.')] = "{}",
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Store a new version of a portfolio, with some rows changed, added or removed."""
    changes = {"upsert": load_json(upsert, "--upsert"), "remove": remove or (), "tables": load_json(tables, "--tables")}
    if not isinstance(changes["tables"], dict):
        raise typer.BadParameter("--tables must be a JSON object.")
    shown = ("id", "name", "version", "parent_id", "exposure_count", "total_ead", "amendment", "warnings")
    _call(server, store, key, as_json, lambda client: client.amend(portfolio, reason=reason, **changes), shown)


@label_commands.command("set")
def set_label(
    name: str,
    runs: Annotated[list[str], typer.Argument(help="The ids of runs on one portfolio, one for each model.")],
    note: Note = None,
    needs_approval: Annotated[bool, typer.Option("--needs-approval", help="Wait for an approver.")] = False,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Add a version to a label, and lock its runs."""
    _call(
        server,
        store,
        key,
        as_json,
        lambda client: client.set_label(name, runs, note=note, needs_approval=needs_approval),
    )


@label_commands.command()
def approve(
    name: str,
    version: int,
    note: Note = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Make a pending version current."""
    _call(server, store, key, as_json, lambda client: client.approve(name, version, note=note))


@label_commands.command()
def reject(
    name: str,
    version: int,
    note: Note = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Reject a pending version."""
    _call(server, store, key, as_json, lambda client: client.reject(name, version, note=note))


@label_commands.command()
def withdraw(name: str, version: int, server: Server = None, key: Key = None, store: Store = None) -> None:
    """Withdraw a current or pending version."""
    _call(server, store, key, False, lambda client: client.withdraw(name, version))


@label_commands.command("list")
def list_labels(
    status: Annotated[str | None, typer.Option(help="List all versions with this status, such as pending.")] = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """List each label's current version."""
    _call(server, store, key, as_json, lambda client: client.labels(status=status), _LABEL_FIELDS)


@label_commands.command()
def show(
    name: str,
    as_of: str | None = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Show a label's current version, with its figures."""
    _call(server, store, key, as_json, lambda client: client.label(name, as_of=as_of))


@label_commands.command()
def history(name: str, server: Server = None, key: Key = None, store: Store = None, as_json: AsJson = False) -> None:
    """List the figures of each of a label's dates, oldest first."""
    _call(server, store, key, as_json, lambda client: client.label_history(name), ("as_of", "version", "figures"))


@commands.command(rich_help_panel=_PANEL)
def limits(
    policy: Annotated[str, typer.Argument(help="The name of a saved pricing policy.")],
    name: Annotated[str | None, typer.Option(help="Only the limit with this name.")] = None,
    of: Annotated[str | None, typer.Option(help="Only this obligor, group or other key.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most keys of each limit.")] = 10,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Show how much of a policy's limits its portfolio and the bookings use."""
    _call(server, store, key, as_json, lambda client: client.limits(policy, name=name, key=of, limit=limit))


@booking_commands.command("create")
def create_booking(
    quote: Annotated[str, typer.Argument(help="The run_id of a kept quote.")],
    loan_id: Annotated[str | None, typer.Option(help="The loan's id, if its quote had none.")] = None,
    override_reason: Annotated[str | None, typer.Option(help="Why it may breach limits. Needs an approver.")] = None,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """Book a kept quote, if it is within the limits."""
    _call(
        server, store, key, as_json, lambda client: client.book(quote, loan_id=loan_id, override_reason=override_reason)
    )


@booking_commands.command("list")
def list_bookings(
    status: str | None = None,
    portfolio_id: Annotated[str | None, typer.Option(help="Only those that count in it, such as @live.")] = None,
    loan_id: str | None = None,
    reference: str | None = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    server: Server = None,
    key: Key = None,
    store: Store = None,
    as_json: AsJson = False,
) -> None:
    """List bookings, newest first."""
    filters: dict[str, Any] = {"status": status, "portfolio": portfolio_id, "loan_id": loan_id, "reference": reference}
    _call(server, store, key, as_json, lambda client: client.bookings(limit=limit, **filters), _BOOKING_FIELDS)


@booking_commands.command("cancel")
def cancel_booking(
    id: str, reason: Note = None, server: Server = None, key: Key = None, store: Store = None, as_json: AsJson = False
) -> None:
    """Reverse a booking."""
    _call(server, store, key, as_json, lambda client: client.cancel_booking(id, reason=reason), _BOOKING_FIELDS)


@webhook_commands.command("create")
def create_webhook(
    url: str,
    events: Annotated[list[str], typer.Argument(help="Such as run.failed or label.changed.")],
    server: Server = None,
    key: Key = None,
) -> None:
    """Create a webhook, and print it as JSON with its secret, which cannot be shown again."""
    _call(server, None, key, True, lambda client: client.create_webhook(url, events))


@webhook_commands.command("list")
def list_webhooks(server: Server = None, key: Key = None, as_json: AsJson = False) -> None:
    """List the webhooks."""
    _call(server, None, key, as_json, lambda client: client.webhooks(), ("id", "url", "events"))


@webhook_commands.command("delete")
def delete_webhook(id: str, server: Server = None, key: Key = None) -> None:
    """Delete a webhook with its deliveries."""
    _call(server, None, key, False, lambda client: client.request("DELETE", f"/v1/webhooks/{quote(id, safe='')}"))


@webhook_commands.command()
def deliveries(
    id: str,
    status: str | None = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    server: Server = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """List a webhook's deliveries, newest first."""
    shown = ("id", "type", "status", "next_attempt_at")
    _call(server, None, key, as_json, lambda client: client.deliveries(id, status=status, limit=limit), shown)


@webhook_commands.command()
def redeliver(id: str, delivery: str, server: Server = None, key: Key = None) -> None:
    """Send one of a webhook's events again."""
    _call(server, None, key, False, lambda client: client.redeliver(id, delivery), ("id", "type", "status"))


def _call(
    server: str | None,
    store: Path | None,
    key: str | None,
    as_json: bool,
    work: Callable[["AsyncClient"], Awaitable[object]],
    shown: Sequence[str] | None = None,
) -> None:
    """Do the work, and print its response: whole as JSON, or else the fields that are `shown`, by default all."""
    from pydantic_core import to_jsonable_python
    from rich.console import Console

    from tailcap.cli.tables import print_result, print_warnings

    async def call(client: "AsyncClient") -> Any:
        async with client:
            return to_jsonable_python(await work(client))

    def select(document: Mapping[str, Any]) -> dict[str, Any]:
        return {name: document.get(name) for name in shown or document}

    with open_stored(server, store, key) as client:
        response = run_or_exit(call(client), as_json=as_json)
    if response is not None and as_json:
        print(json.dumps(response, indent=1))
    elif response == []:
        typer.echo("Nothing was found.", err=True)
    elif response is not None:
        document = {"": list(map(select, response))} if isinstance(response, list) else select(response)
        warnings = document.pop("warnings", None) or ()
        print_result(document, Console(width=_UNLIMITED_WIDTH), None, most_rows=None)
        print_warnings(warnings, Console(stderr=True))


def _lay_out_summary(document: dict[str, Any]) -> dict[str, Any]:
    """Return a summary with one table for each model, since all figures side by side would not fit a terminal."""
    lines = [(", ".join(map(str, each["key"].values())), each) for each in document["items"] if each["key"]]
    lines += [(f"({name})", document[name]) for name in ("other", "total") if document[name]["count"]]
    tables = {
        model: [{"key": key, "count": each["count"], **each["figures"][model]} for key, each in lines]
        for model in document["total"]["figures"]
    }
    for model, figures in document["unallocated"].items():
        tables[model].append({"key": "(unallocated)", **figures})
    return {name: document[name] for name in ("as_of", "currency", "confidence", "warnings")} | tables
