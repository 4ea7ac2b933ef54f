"""template.yaml as written, and as CloudFormation gets it once SAM has expanded it."""

import functools
import uuid
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
    """cfn-lint has a loader too, but importing it costs every test process seconds."""


def _long_form(loader, tag, node):
    if isinstance(node, yaml.ScalarNode):
        value = node.value.split(".", 1) if tag == "GetAtt" else node.value
    elif isinstance(node, yaml.SequenceNode):
        value = loader.construct_sequence(node, deep=True)
    else:
        value = loader.construct_mapping(node, deep=True)
    return {tag if tag in ("Ref", "Condition") else f"Fn::{tag}": value}


_Loader.add_multi_constructor("!", _long_form)


@functools.cache
def load_template(name="template.yaml"):
    return yaml.load((ROOT / name).read_text(), _Loader)


def create_table(dynamodb, logical_id):
    """A new table with the template's own keys and indexes."""
    properties = load_template()["Resources"][logical_id]["Properties"]
    wanted = ("AttributeDefinitions", "KeySchema", "GlobalSecondaryIndexes", "BillingMode")
    name = f"{logical_id}-{uuid.uuid4().hex[:8]}"
    dynamodb.create_table(TableName=name, **{key: properties[key] for key in wanted if key in properties})
    return name
