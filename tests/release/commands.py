"""The commands of `pmx`, with their flags and arguments."""

import typer


def describe(app):
    return dict(_walk(typer.main.get_command(app), "pmx"))


def _walk(command, path):
    inputs = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = {
            "required": each.required,
            "switch": getattr(each, "is_flag", False),
            "many": each.multiple or each.nargs == -1,
            "default": None if each.default is None or callable(each.default) else str(each.default),
            "choices": [str(choice) for choice in each.type_descriptor.choices or ()],
            "variable": each.envvar,
        }
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        for name in (*names, *each.secondary_opts):
            inputs[name] = {fact: value for fact, value in facts.items() if value}
    yield path, inputs
    for name, child in getattr(command, "commands", {}).items():
        yield from _walk(child, f"{path} {name}")


def breaks(old, new):
    for command, inputs in old.items():
        if command not in new:
            yield f"{command}: removed"
            continue
        yield from (f"{command} {name}: removed" for name in inputs if name not in new[command])
        for name, now in new[command].items():
            if now.get("required") and not inputs.get(name, {}).get("required"):
                yield f"{command} {name}: now required"
            if name in inputs:
                yield from (f"{command} {name}: {each}" for each in _changes(inputs[name], now))


def _changes(was, now):
    if was.get("switch") != now.get("switch"):
        yield "changed whether it takes a value"
    if was.get("many") and not now.get("many"):
        yield "no longer takes several values"
    if not was.get("required") and was.get("default") != now.get("default"):
        yield f"default changed from {was.get('default')} to {now.get('default')}"
    if was.get("variable") and was["variable"] != now.get("variable"):
        yield f"no longer reads {was['variable']}"
    if "choices" in now and not ("choices" in was and set(was["choices"]) <= set(now["choices"])):
        yield "takes fewer values"
