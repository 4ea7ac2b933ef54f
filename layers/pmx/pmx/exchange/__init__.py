"""A typed client for the exchange's REST API, in dollars and contracts.

exchange = Exchange.from_env()
for position in exchange.positions.list(account):
    print(position.symbol, position.quantity)
"""

from pmx.exchange.client import Exchange
from pmx.exchange.funding import FundingAccount, FundingSource, NewDeposit, Receipt, Transaction
from pmx.exchange.instrument import Instrument
from pmx.exchange.limits import Limits
from pmx.exchange.market import Book, Level
from pmx.exchange.new_order import MarkedOrder, NewOrder
from pmx.exchange.paging import Page, Pages
from pmx.exchange.positions import Balance, BalanceEntry, Position, PositionEntry
from pmx.exchange.records import Execution, Order, Trade
from pmx.exchange.transport import Clearance
from pmx.exchange.wire import Scales

__all__ = [
    "Balance",
    "BalanceEntry",
    "Book",
    "Clearance",
    "Exchange",
    "Execution",
    "FundingAccount",
    "FundingSource",
    "Instrument",
    "Level",
    "Limits",
    "MarkedOrder",
    "NewDeposit",
    "NewOrder",
    "Order",
    "Page",
    "Pages",
    "Position",
    "PositionEntry",
    "Receipt",
    "Scales",
    "Trade",
    "Transaction",
]
