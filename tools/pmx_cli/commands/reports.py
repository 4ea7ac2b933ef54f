"""`pmx positions` and `pmx report`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pmx_cli.commands.options import AsJson, StackName, open_exchange, open_stack, uses_stack
from pmx_cli.output import Exit, note, say, show_json, show_table

if TYPE_CHECKING:
    from pmx.reports.manifest import Manifest

app = typer.Typer(help="Export trading days and fetch their statements.", no_args_is_help=True)

Days = Annotated[str, typer.Argument(metavar="DATE[..DATE]", help="Trading days, or yesterday or today.")]


def positions(
    account: Annotated[list[str] | None, typer.Option(help="An account. Default: all.")] = None,
    stack: StackName = None,
    as_json: AsJson = False,
) -> None:
    """Show positions and balances now, straight from the exchange."""
    from pmx.errors import PmxError
    from pmx.exact import dollars
    from pmx.reports import rows

    exchange = open_exchange(stack)
    listed = open_stack(stack).wiring.settings.accounts if uses_stack(stack) else ()
    as_of, found, failed = rows.exact_time(exchange.tokens.clock.utc()) or "", [], False
    full_names = {name.rpartition("/")[2]: name for name in listed}
    for name in [full_names.get(each, each) for each in account or ()] or listed or exchange.accounts():
        try:
            balance = exchange.positions.balance(name)
            held = {
                each.symbol: each for each in exchange.positions.list(name, as_of=as_of) if not each.is_flat
            }
        except PmxError as error:
            note(f"{name} failed: {error}")
            found.append(rows.failed_account_row(name, as_of, str(error)))
            failed = True
            continue
        table = [rows.position_row(each, name, as_of) for each in held.values()]
        found.append(rows.balance_row(balance, as_of) | {"positions": table})
        if as_json:
            continue
        say(name)
        say(f"Cash {dollars(balance.cash)}, buying power {dollars(balance.buying_power)}")
        say()
        if table:
            columns = ("symbol", "quantity", "cost", "realized")
            show_table(
                ["symbol", ">contracts (YES)", ">cost*", ">realized*"],
                [
                    [row[column] or f"{rows.raw_figure(row, column)} raw" for column in columns]
                    for row in table
                ],
            )
        if any(row["quantity"] is None for row in table):
            say("raw: the exchange's own integers. It lists no scales for a combo, or could not be asked.")
        say("* Dollars, on an inferred scale." if table else "No positions.")
        say()
    if as_json:
        show_json(found)
    raise typer.Exit(Exit.FAILED if failed else Exit.OK)


@app.command()
def run(
    days: Days,
    wait: Annotated[bool, typer.Option("--wait", help="Follow it, and exit 0 only if complete.")] = False,
    stack: StackName = None,
    as_json: AsJson = False,
) -> None:
    """Export days from the exchange. Running it again only adds to what is stored."""
    from pmx.trading_day import trading_day
    from pmx_cli.exports import ExportRun, manifest_of, parse_days

    target = open_stack(stack)
    wanted = parse_days(days, trading_day(target.wiring.clock.utc()))
    export = ExportRun(target, wanted)
    if not wait:
        show_json({"execution": export.arn}) if as_json else say(f"Started {export.arn}")
        return
    export.wait(note)
    _summarise([manifest_of(target, day) for day in wanted], as_json)


@app.command()
def get(
    days: Days,
    output: Annotated[
        Path, typer.Option("--output", "--out", "-o", help="Each day gets a folder in here.")
    ] = Path("statements"),
    stack: StackName = None,
    as_json: AsJson = False,
) -> None:
    """Download the statement, the CSV files and the manifest. Exits 1 if a day is incomplete."""
    from pmx.trading_day import trading_day
    from pmx_cli.exports import download, manifest_of, parse_days

    target = open_stack(stack)
    manifests = [manifest_of(target, day) for day in parse_days(days, trading_day(target.wiring.clock.utc()))]
    for manifest in manifests:
        path = download(target, manifest, output / manifest.date.isoformat())
        (note if as_json else say)(str(path))
    _summarise(manifests, as_json)


def _summarise(manifests: list[Manifest], as_json: bool) -> None:
    if as_json:
        show_json(manifests)
    else:
        counted = ("orders", "executions", "trades", "positions")
        show_table(
            ["date", "status", *(f">{name}" for name in counted), ">breaks"],
            [
                [m.date, m.status, *(f"{m.datasets[name].rows:,}" for name in counted), m.breaks]
                for m in manifests
            ],
        )
    for manifest in manifests:
        for problem in manifest.problems:
            note(f"{manifest.date}: {problem}")
    raise typer.Exit(Exit.OK if all(manifest.complete for manifest in manifests) else Exit.FAILED)
