"""The drop copy's protobuf messages, with only the fields that the sandbox reads or fills."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from pmx_sandbox.clock import SECOND, trade_date
from pmx_sandbox.defaults import PARTICIPANT_ID
from pmx_sandbox.market.orders import Execution, Order
from pmx_sandbox.refusal import Refusal

# Each field is number:name:kind, and * marks a list. Enums travel as plain integers.
_LAYOUT = {
    "Instant": "1:seconds:int 2:nanos:int",
    "Day": "1:year:int 2:month:int 3:day:int",
    "Level": "1:price:int 2:quantity:int",
    "Order": """1:id:text 2:type:int 3:side:int 4:quantity:int 5:symbol:text 6:clord_id:text
        7:time_in_force:int 8:account:text 9:filled:int 10:average:int 11:leaves:int 12:state:int
        13:participant:text 14:price:int 15:entered:Instant 16:stop_price:int 17:min_quantity:int
        18:created:Instant 19:all_or_none:flag 23:client_account:text 24:client_participant:text
        27:post_only:flag 34:good_till:Instant 39:last_trade:text 41:levels:*Level 42:fees:int
        47:updated:Instant 48:price_scale:int 49:quantity_scale:int 51:manual:int""",
    "Execution": """1:id:text 2:order:Order 3:quantity:int 4:price:int 5:type:int 6:text:text
        7:reject_reason:int 8:time:Instant 10:trade:text 11:aggressor:flag 12:fee:int
        13:unsolicited_reason:int 16:day:Day""",
    "Request": "1:token:bytes 2:since:Instant 3:symbols:*text 4:firms:*text",
    "Response": "1:token:bytes 2:executions:*Execution",
}


def _numbered(names: str, first: int = 0) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_SIDES = _numbered("BUY SELL", 1)
_TYPES = _numbered("MARKET_TO_LIMIT LIMIT STOP STOP_LIMIT", 1)
_TIMES_IN_FORCE = _numbered("DAY GOOD_TILL_CANCEL IMMEDIATE_OR_CANCEL GOOD_TILL_TIME FILL_OR_KILL", 1)
_STATES = _numbered("NEW PARTIALLY_FILLED FILLED CANCELED REPLACED REJECTED EXPIRED")
_EVENTS = _numbered("NEW PARTIAL_FILL FILL CANCELED REPLACE REJECTED EXPIRED")
_MANUAL = _numbered("MANUAL AUTOMATED", 1)
_REJECTS = _numbered(
    "EXCHANGE_OPTION UNKNOWN_SYMBOL EXCHANGE_CLOSED INCORRECT_QUANTITY INVALID_PRICE_INCREMENT "
    "INCORRECT_ORDER_TYPE PRICE_OUT_OF_BOUNDS NO_LIQUIDITY"
)
_CANCELLED_BY_EXCHANGE = 3


def _classes(*wanted: str) -> list[Any]:
    field = descriptor_pb2.FieldDescriptorProto
    plain = {"int": field.TYPE_INT64, "flag": field.TYPE_BOOL, "text": field.TYPE_STRING}
    plain["bytes"] = field.TYPE_BYTES
    file = descriptor_pb2.FileDescriptorProto(name="sandbox", syntax="proto3")
    for title, layout in _LAYOUT.items():
        message = file.message_type.add(name=title)
        for number, name, shape in (entry.split(":") for entry in layout.split()):
            kind = shape.removeprefix("*")
            message.field.add(
                name=name,
                number=int(number),
                label=field.LABEL_OPTIONAL if kind == shape else field.LABEL_REPEATED,
                type=plain.get(kind, field.TYPE_MESSAGE),
                type_name=None if kind in plain else f".{kind}",
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in wanted]


_Request, _Response = _classes("Request", "Response")


class Subscription(NamedTuple):
    token: bytes
    since: int | None
    symbols: frozenset[str]
    firms: frozenset[str]


def read_request(data: bytes) -> Subscription:
    try:
        request = _Request.FromString(data)
    except DecodeError:
        raise Refusal(400, "the request is not a drop copy subscription") from None
    since = request.since.seconds * SECOND + request.since.nanos if request.HasField("since") else None
    return Subscription(request.token, since, frozenset(request.symbols), frozenset(request.firms))


def write_response(token: bytes, executions: Iterable[Execution]) -> bytes:
    response = _Response(token=token)
    for execution in executions:
        _fill_execution(response.executions.add(), execution)
    return bytes(response.SerializeToString())


def _fill_execution(out: Any, execution: Execution) -> None:
    out.id, out.type = execution.id, _EVENTS[execution.type]
    _fill_order(out.order, execution.order)
    _fill_instant(out.time, execution.time)
    day, out_day = trade_date(execution.time), out.day
    out_day.year, out_day.month, out_day.day = day.year, day.month, day.day
    if execution.trade_id:
        out.quantity, out.price, out.fee = execution.quantity, execution.price, execution.fee
        out.trade, out.aggressor = execution.trade_id, execution.aggressor
    if execution.reject:
        out.text, out.reject_reason = execution.reject.text, _REJECTS[execution.reject.reason]
    if execution.unsolicited:
        out.unsolicited_reason = _CANCELLED_BY_EXCHANGE


def _fill_order(out: Any, order: Order) -> None:
    instrument = order.instrument
    out.id, out.clord_id, out.symbol = order.id, order.clord_id, instrument.symbol
    out.account, out.participant = order.account, PARTICIPANT_ID
    out.client_account, out.client_participant = order.client_account_id, order.client_participant_id
    out.side, out.type, out.state = _SIDES[order.side], _TYPES[order.type], _STATES[order.state]
    out.time_in_force, out.manual = _TIMES_IN_FORCE.get(order.time_in_force, 0), _MANUAL.get(order.manual, 0)
    out.quantity, out.min_quantity = order.quantity, order.min_quantity
    out.price, out.stop_price = order.price, order.stop_price
    out.filled, out.leaves, out.average = order.filled, order.leaves, order.average_price
    out.fees, out.last_trade = order.fees, order.last_trade_id
    out.post_only, out.all_or_none = order.post_only, order.all_or_none
    out.price_scale, out.quantity_scale = instrument.price_scale, instrument.published_quantity_scale
    for price, quantity in order.fills:
        out.levels.add(price=price, quantity=quantity)
    _fill_instant(out.created, order.time)
    _fill_instant(out.entered, order.time)
    _fill_instant(out.updated, order.updated)
    if order.good_till is not None:
        _fill_instant(out.good_till, order.good_till)


def _fill_instant(out: Any, at: int) -> None:
    out.seconds, out.nanos = divmod(at, SECOND)
