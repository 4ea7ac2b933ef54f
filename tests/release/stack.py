"""The parameters and outputs of template.yaml."""

import yaml

WORDING = ("Description", "ConstraintDescription")


def describe(text):
    template = yaml.load(
        text, yaml.BaseLoader
    )  # Reads every value as text, and passes over !Ref and its kin.
    parameters = {
        f"parameter {name}": {key: value for key, value in each.items() if key not in WORDING}
        for name, each in template["Parameters"].items()
    }
    outputs = {
        f"output {name}": {key: each[key] for key in ("Condition", "Export") if key in each}
        for name, each in template["Outputs"].items()
    }
    return parameters | outputs


def breaks(old, new):
    yield from (f"{name}: removed" for name in old if name not in new)
    for name, now in new.items():
        if name in old:
            for key in sorted(old[name].keys() | now.keys()):
                if not _keeps(key, old[name].get(key), now.get(key)):
                    yield f"{name}: {key} changed from {old[name].get(key)} to {now.get(key)}"
        elif name.startswith("parameter") and "Default" not in now:
            yield f"{name}: new, and has no default"


def _keeps(key, was, now):
    if key in ("Type", "Default", "Export", "NoEcho"):
        return was in (None, now)
    if now is None or was is None:  # The other keys are limits, which may go but not come.
        return now is None
    if key == "AllowedValues":
        return set(was) <= set(now)
    if key.startswith("Min"):
        return float(now) <= float(was)
    if key.startswith("Max"):
        return float(now) >= float(was)
    return was == now
