"""What a spreadsheet's cell means, or a refusal where it could mean two things."""

from __future__ import annotations

import re

import msgspec

from pmx.errors import Denied
from pmx.parsing.orders import OrderRequested

_FLAGS = {field.name for field in msgspec.structs.fields(OrderRequested) if field.type is bool}
_TRUTH = dict.fromkeys(["true", "yes", "y", "1", "wahr", "vrai", "verdadero"], True) | dict.fromkeys(
    ["false", "no", "n", "0", "falsch", "faux", "falso"], False
)
_CURRENCY = re.compile(r"^(US)?\$\s*|^USD\s*|\s*((US)?\$|USD)$")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"([1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](\d+))?"
)
_SHORTENED = re.compile(r"\d([.,]\d+)?E\+\d\d", re.IGNORECASE)


def read_cell(column: str, text: str) -> object:
    """What is left as text is judged afterwards, like any other request."""
    if column in ("price", "stop_price"):
        return _number(column, _CURRENCY.sub("", text))
    if column == "quantity":
        if _CURRENCY.search(text):
            raise Denied(f"quantity is {text!r}. It counts contracts, not dollars.")
        return _number(column, text)
    if column in _FLAGS:
        return _TRUTH.get(text.lower(), text)
    if column in ("type", "time_in_force"):
        return re.sub(r"[\s-]+", "_", text)
    if column == "client_order_id" and _SHORTENED.fullmatch(text):
        raise Denied(
            f"client_order_id is {text!r}: the spreadsheet has shortened it. Format the column as text."
        )
    return text


def _number(column: str, text: str) -> str:
    if _AMBIGUOUS.fullmatch(text):
        thousands, fraction = re.sub("[.,]", "", text), text.replace(",", ".").rstrip("0").rstrip(".")
        raise Denied(
            f"{column} {text!r} is ambiguous: it could be {thousands} or {fraction}. Write the one you mean."
        )
    if grouped := _GROUPED.fullmatch(text):
        return re.sub(r"\D", "", grouped[1]) + (f".{grouped[3]}" if grouped[3] else "")
    return text.replace(",", ".") if re.fullmatch(r"\d*,\d+", text) else text
