"""Deposits, from the charge to the cash in the account."""

from dataclasses import dataclass
from decimal import Decimal

from pmx_sandbox.clock import DAY, format_time, nanoseconds
from pmx_sandbox.defaults import ACCOUNTS, BANK_SOURCE, CARD_SOURCE, FUNDING_ACCOUNT
from pmx_sandbox.market.engine import Market
from pmx_sandbox.timeline import Timeline
from pmx_sandbox.wire import Json, dollars, enum

SOURCE_TYPES = {BANK_SOURCE: "AEROPAY_BANK_ACCOUNT", CARD_SOURCE: "CHECKOUT_CARD"}
# Name, the most allowed, and the days over which earlier deposits count against it.
BANK_LIMITS = (
    ("maxDepositRequestAmount", Decimal(10_000), 0),
    ("maxDepositDailyAmount", Decimal(25_000), 1),
    ("maxDeposit60dayAmount", Decimal(100_000), 60),
)
STATES = (
    *("PENDING", "PROCESSING", "ACKNOWLEDGED", "COMPLETED", "CANCELLED"),
    *("PARTIALLY_REFUNDED", "REFUNDED", "ALLOCATED", "PARTIALLY_RELEASED", "RELEASED"),
)
_SHARE_CREDITED = {"COMPLETED": "1", "PARTIALLY_REFUNDED": "0.5", "REFUNDED": "0", "CANCELLED": "0"}


@dataclass(slots=True)
class Deposit:
    serial: int
    time: int
    source: str
    amount: Decimal
    balance_before: Decimal
    state: str = "PENDING"
    credited: Decimal = Decimal(0)
    listed: bool = True

    @property
    def id(self) -> str:
        return f"tx_{self.serial:09d}"

    def wire(self) -> Json:
        return {
            "transactionId": self.id,
            "fundingTransactionId": f"f{self.id}",
            "accountId": FUNDING_ACCOUNT,
            "fundingSourceId": self.source,
            "fundingSourceType": enum("FUNDING_SOURCE_TYPE_", SOURCE_TYPES[self.source]),
            "amount": dollars(self.amount),
            "currency": "USD",
            "description": "Account funding",
            "ledgerEntryType": "LEDGER_ENTRY_TYPE_CREDIT",
            "transactionType": "TRANSACTION_TYPE_DEPOSIT",
            "transactionState": enum("TRANSACTION_STATE_", self.state, zero="PENDING"),
            "transactTime": format_time(self.time),
            "beforeBalance": dollars(self.balance_before),
            "afterBalance": dollars(self.balance_before + self.credited),
        }


class Funding:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._account = market.accounts[ACCOUNTS[0]]
        self._settling: dict[str, Deposit] = {}
        self.deposits: Timeline[Deposit] = Timeline()
        self.deposits_by_id: dict[str, Deposit] = {}

    def exceeded_limit(self, source: str, amount: Decimal) -> str | None:
        now = self._market.clock.now()
        for name, most, days in BANK_LIMITS if source == BANK_SOURCE else ():
            earlier = self.deposits.between(now - days * DAY + 1, now)
            used = sum(each.amount for each in earlier if each.source == source and each.state != "CANCELLED")
            if used + amount > most:
                return name
        return None

    def deposit(self, source: str, amount: Decimal) -> Deposit:
        now = self._market.clock.now()
        deposit = Deposit(next(self._market.serials), now, source, amount, self._account.cash)
        self.deposits.add(deposit)
        self.deposits_by_id[deposit.id] = self._settling[deposit.id] = deposit
        return deposit

    def set_state(self, deposit: Deposit, state: str, at: int) -> None:
        self._settling.pop(deposit.id, None)
        deposit.state = state
        if state not in _SHARE_CREDITED:
            return
        change = deposit.amount * Decimal(_SHARE_CREDITED[state]) - deposit.credited
        if change > 0:
            deposit.balance_before = self._account.cash - deposit.credited
            self._account.move_cash("DEPOSIT", change, "Account funding", at)
        elif change < 0:
            self._account.move_cash("CORRECTION", change, "Deposit returned", at)
        deposit.credited += change

    def settle_due(self) -> None:
        delay = self._market.settings.deposit_settle_after
        if delay is None:
            return
        now = self._market.clock.now()
        for deposit in list(self._settling.values()):
            if (due := deposit.time + nanoseconds(delay)) <= now:
                self.set_state(deposit, "COMPLETED", due)
