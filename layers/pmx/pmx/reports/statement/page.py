"""Gathers a day's figures and checks, and renders them."""

from __future__ import annotations

import functools
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import jinja2

from pmx.clock import to_datetime
from pmx.exact import dollars, plain, visible
from pmx.reports import completeness, layout, rows
from pmx.reports.checkpoint import DayExport
from pmx.reports.manifest import Manifest
from pmx.reports.merging import scratch_database
from pmx.reports.statement import chart
from pmx.reports.statement.breaks import TITLES, Breaks, Checker, short_account
from pmx.reports.statement.figures import Figures, Read
from pmx.store.bucket import Bucket
from pmx.store.ledger import Ledger
from pmx.trading_day import NEW_YORK, day_end, day_start

POSITIONS_LISTED = 50


@dataclass(frozen=True)
class AccountDay:
    name: str
    cash: Decimal | None
    buying_power: Decimal | None
    chart: chart.Chart | None


@dataclass(frozen=True)
class Statement:
    figures: Figures
    breaks: Breaks
    accounts: list[AccountDay]
    problems: dict[str, str | None]
    provisional: bool

    def html(self, manifest: Manifest) -> str:
        held = [(*key, each) for key, each in self.figures.holdings.items()]
        # A raw position's size is not known, so it must not be cut off as a small one.
        held.sort(key=lambda row: (not row[2].raw, -abs(row[2].cost), -row[2].traded_value, row[:2]))
        return _template().render(
            vars(self),
            manifest=manifest,
            titles=TITLES,
            holdings=held[:POSITIONS_LISTED],
            fills=sorted(self.figures.largest_fills, key=lambda fill: fill[2]["time"] or ""),
        )


def compile_statement(
    export: DayExport,
    read: Read,
    problems: Mapping[str, str | None],
    accounts: Sequence[str],
    bucket: Bucket,
    ledger: Ledger,
) -> Statement:
    """`problems` has what is already known to be wrong with each dataset. Reading them can add to it."""
    figures, over = Figures(), completeness.is_over(export)
    unread = {cursor.dataset for cursor in export.cursors if cursor.error}

    def is_whole(dataset: str) -> bool:
        """As far as the day has gone."""
        return not problems[dataset] or not (over or dataset in unread)

    with tempfile.TemporaryDirectory() as folder, scratch_database(Path(folder), "checks") as database:
        checker = Checker(database, ledger, export.day)
        unmatched = checker.check_trades(figures.add_fills(read("executions")), read("trades"))
        wiped = completeness.sign_of_wipe(
            read("orders"), figures.first_execution, figures.acknowledges_orders, unmatched
        )
        figures.add_cash(read("balance_ledger"))
        figures.add_positions(read)
        checker.check_unknowns()
        until = min(export.started_at, day_end(export.day).timestamp())
        checker.check_orders(read("orders"), listed_until=until if is_whole("orders") else None)
        if is_whole("executions") and is_whole("positions") and not wiped and "opening" not in unread:
            checker.check_positions(figures)
        else:
            checker.breaks.unchecked.append("Position changes against fills: the data for it is incomplete.")
        if not is_whole("trades"):
            checker.breaks.unchecked.append("Busted trades: the list of trades is incomplete.")
    problems = {**problems, "executions": problems["executions"] or wiped}
    return Statement(
        figures, checker.breaks, _accounts(export, figures, accounts, bucket), problems, not over
    )


def _accounts(
    export: DayExport, figures: Figures, accounts: Sequence[str], bucket: Bucket
) -> list[AccountDay]:
    """Cash comes from the balance ledger. Buying power is known only from our own snapshots."""
    snapshots = defaultdict(list)
    for key in bucket.keys(layout.snapshots("balances", export.day)):
        for row in map(rows.decode, bucket.lines(key)):
            if row["currency"] == "USD":
                snapshots[row["account"]].append(row)
    days = []
    for account in accounts:
        seen = snapshots[account]
        power = _points([(row["time"], Decimal(row["buying_power"])) for row in seen])
        cash = _points(
            [*figures.cash[account].values(), *((row["time"], Decimal(row["cash"])) for row in seen)]
        )
        start, end = day_start(export.day), min(day_end(export.day), to_datetime(export.started_at))
        if cash and not completeness.is_over(export):
            start = cash[0][0].replace(microsecond=0)
        if cash:
            cash.insert(0, (start, figures.opening_cash.get(account, cash[0][1])))
        drawn = chart.draw(cash, power, start, end) if cash else None
        days.append(
            AccountDay(account, cash[-1][1] if cash else None, power[-1][1] if power else None, drawn)
        )
    return days


def _points(values: list[tuple[str, Decimal]]) -> list[chart.Point]:
    return [(datetime.fromisoformat(time), value) for time, value in sorted(values)]


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,  # Not our own markup.
    )
    environment.filters |= {
        "dollars": lambda value: "n/a" if value is None else dollars(Decimal(value)),
        "cents": lambda value: "n/a" if value is None else dollars(round(Decimal(value), 2)),
        "number": lambda value: "n/a" if value is None else f"{Decimal(plain(Decimal(value))):,f}",
        "account": short_account,
        "new_york": lambda time, pattern: (
            time and datetime.fromisoformat(time).astimezone(NEW_YORK).strftime(pattern)
        ),
    }
    return environment.from_string(Path(__file__).with_name("statement.html").read_text(encoding="utf-8"))
