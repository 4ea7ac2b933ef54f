"""The event schemas. A request accepts all that it did; a published event keeps every field and its type."""

import json
import re

WORDING = ("$schema", "$defs", "title", "description")
COMPARED_APART = ("type", "enum", "examples", "default", "properties", "required", "items")


def describe(folder):
    schemas = {path.name: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    return {name: _inlined(schema, schema.get("$defs", {})) for name, schema in schemas.items()}


def _inlined(schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    plain = {key: value for key, value in schema.items() if key not in (*WORDING, "$ref")}
    for key, value in plain.items():
        if key == "properties":
            plain[key] = {name: _inlined(each, definitions) for name, each in value.items()}
        elif key == "anyOf":
            plain[key] = [_inlined(each, definitions) for each in value]
        elif key in ("items", "additionalProperties") and isinstance(value, dict):
            plain[key] = _inlined(value, definitions)
    return plain


def breaks(old, new):
    for name, was in old.items():
        if name not in new:
            yield f"{name}: removed"
        elif name.endswith(("-requested.json", "-webhook.json")):
            yield from _request_breaks(name, was, new[name])
        else:
            yield from _published_breaks(name, was, new[name])


def _forms(schema):
    """The schema for each JSON type that it allows."""
    if "anyOf" in schema:
        return {kind: form for each in schema["anyOf"] for kind, form in _forms(each).items()}
    kinds = schema.get("type", "string" if "enum" in schema else "anything")
    return dict.fromkeys([kinds] if isinstance(kinds, str) else kinds, schema)


def _request_breaks(path, old, new):
    if "default" in old and old["default"] != new.get("default"):
        yield f"{path}: default changed from {old['default']} to {new.get('default')}"
    forms = _forms(new)
    for kind, was in _forms(old).items():
        now = forms.get(kind, forms.get("anything", forms.get("number") if kind == "integer" else None))
        if now is None:
            yield f"{path}: no longer accepts {kind}"
            continue
        if "enum" in now and not ("enum" in was and set(was["enum"]) <= set(now["enum"])):
            yield f"{path}: accepts fewer values"
        for key, limit in now.items():
            if key not in COMPARED_APART and not _as_wide(key, was, limit):
                yield f"{path}: {key} changed from {was.get(key)} to {limit}"
        for name in now.get("required", ()):
            if name not in was.get("required", ()):
                yield f"{path} {name}: now required"
        yield from _inner_breaks(path, was, now, _request_breaks)


def _as_wide(key, was, limit):
    if key not in was or was[key] == limit:
        return key in was
    if key == "pattern" and "examples" in was:  # An enum that is read in any case.
        return all(re.search(limit, form) for each in was["examples"] for form in (each, each.upper()))
    if key.lower().startswith(("min", "exclusivemin")):
        return limit <= was[key]
    return key.lower().startswith(("max", "exclusivemax")) and limit >= was[key]


def _published_breaks(path, old, new):
    forms = _forms(old)
    for kind, now in _forms(new).items():
        if (was := forms.get(kind)) is None:
            if "anything" not in forms:
                yield f"{path}: may now be {kind}"
            continue
        if "enum" in now:
            yield from (f"{path}: lost {each}" for each in was.get("enum", ()) if each not in now["enum"])
        for name in was.get("required", ()):
            if name in now.get("properties", ()) and name not in now.get("required", ()):
                yield f"{path} {name}: may now be missing"
        yield from _inner_breaks(path, was, now, _published_breaks)


def _inner_breaks(path, was, now, compare):
    for name, field in was.get("properties", {}).items():
        if name in now.get("properties", ()):
            yield from compare(f"{path} {name}", field, now["properties"][name])
        else:
            yield f"{path} {name}: removed"
    if "items" in was:
        yield from compare(f"{path}[]", was["items"], now.get("items", {}))
