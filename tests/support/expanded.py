import copy

from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator

from tests.support.template import load_template


class Expanded:
    """The template as CloudFormation gets it, with the roles and schedules that SAM adds."""

    def __init__(self):
        template = copy.deepcopy(load_template())
        for resource in template["Resources"].values():
            for name in resource.get("Properties", {}).keys() & {"CodeUri", "ContentUri"}:
                resource["Properties"][name] = "s3://bucket/key"
        self.resources = Translator({}, Parser()).translate(template, {})["Resources"]

    def __getitem__(self, name):
        return self.resources[name].get("Properties", {})

    def of_type(self, kind):
        return {name: self[name] for name, each in self.resources.items() if each["Type"] == f"AWS::{kind}"}

    def statements(self, role):
        role = self[target(role)]
        attached = [self[each["Ref"]] for each in role.get("ManagedPolicyArns", []) if "Ref" in each]
        policies = role.get("Policies", []) + attached
        written = [each for policy in policies for each in listed(policy["PolicyDocument"]["Statement"])]
        return [each["Fn::If"][1] if "Fn::If" in each else each for each in written]

    def allowed(self, role, resource):
        """The actions that a role has on a resource."""
        granted = (
            s for s in self.statements(role) if s["Effect"] == "Allow" and resource in listed(s["Resource"])
        )
        return {action for statement in granted for action in listed(statement["Action"])}


def target(reference):
    return reference.get("Ref") or reference["Fn::GetAtt"][0]


def listed(value):
    return value if isinstance(value, list) else [value]
