"""Reading a request that a person or another program wrote, and saying exactly what is wrong with it."""

from __future__ import annotations

import functools
import re
from datetime import datetime
from decimal import Decimal
from typing import TypeVar, cast

import msgspec
from msgspec import inspect

from pmx.codes import Reason
from pmx.errors import Denied
from pmx.exact import is_modest

Model = TypeVar("Model", bound=msgspec.Struct)

ID_PATTERN = "^[!-~]{1,64}$"
MAX_TEXT = 500
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def usable_id(body: object, field: str) -> str:
    value = body.get(field) if isinstance(body, dict) else None
    if isinstance(value, str) and re.fullmatch(ID_PATTERN, value):
        return value
    found = "is missing" if value is None else f"is {_shown(value)}"
    raise Denied(
        f"{field} {found}. It must be a string of 1 to 64 visible ASCII characters, with no spaces.",
        reason=Reason.INVALID_ID,
    )


def read(model: type[Model], body: object) -> Model:
    """Raises Denied. A null is the same as a field left out."""
    if not isinstance(body, dict):
        raise Denied(f"The request is {_shown(body)}. It must be a JSON object.")
    fields = _fields(model)
    for name in body.keys() - fields.keys():
        raise Denied(unknown_field(name, list(fields)), reason=Reason.UNKNOWN_FIELD)
    for name, field in fields.items():
        if field.required and body.get(name) is None:
            raise Denied(f"{name} is required.")
    return model(
        **{name: _value(name, fields[name].type, value) for name, value in body.items() if value is not None}
    )


def read_number(name: str, text: str) -> Decimal:
    return cast(Decimal, _value(name, inspect.DecimalType(), text))


def unknown_field(name: str, known: list[str]) -> str:
    import difflib

    nearest = difflib.get_close_matches(name[:100].lower(), known, n=1, cutoff=0.4)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The fields are: {', '.join(known)}."
    return f"Unknown field {_shown(name)}. {hint}"


@functools.cache
def _fields(model: type[msgspec.Struct]) -> dict[str, inspect.Field]:
    info = inspect.type_info(model)
    assert isinstance(info, inspect.StructType)
    return {field.name: field for field in info.fields}


def _value(name: str, kind: inspect.Type, value: object) -> object:
    if isinstance(kind, inspect.UnionType):  # Only ever "X or None".
        kind = kind.types[0]
    parsed: object
    if isinstance(kind, inspect.LiteralType):
        matches = [each for each in kind.values if str(each).lower() == str(value).strip().lower()]
        parsed, wanted = (matches[0] if matches else None), f"one of {', '.join(map(str, kind.values))}"
    elif isinstance(kind, inspect.DecimalType):
        parsed, wanted = _number(value), "a plain number of at most 20 digits, such as 0.62"
    elif isinstance(kind, inspect.DateTimeType):
        parsed, wanted = _time(value), "a time with its zone, such as 2026-03-08T21:00:00Z"
    elif isinstance(kind, inspect.BoolType):
        parsed, wanted = (value if isinstance(value, bool) else None), "true or false"
    else:
        usable = isinstance(value, str) and 0 < len(value) <= MAX_TEXT
        parsed, wanted = (value if usable else None), f"text of 1 to {MAX_TEXT} characters"
    if parsed is None:
        raise Denied(f"{name} is {_shown(value)}. It must be {wanted}.")
    return parsed


def _number(value: object) -> Decimal | None:
    if isinstance(value, str | int | Decimal) and _NUMBER.fullmatch(text := str(value).strip()):
        return number if is_modest(number := Decimal(text)) else None
    return None


def _time(value: object) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(value).upper())
    except ValueError:
        return None
    return moment if moment.tzinfo and 1970 < moment.year < 9999 else None


def _shown(value: object) -> str:
    text = str(value) if isinstance(value, Decimal) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
