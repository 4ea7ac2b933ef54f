"""A deployed stack, as an operator's machine reaches it."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError

from pmx.errors import ConfigError, PmxError
from pmx.runtime.bus import Bus
from pmx.runtime.wiring import Wiring
from pmx_cli.secret import Secret

_SETTINGS_FROM_OUTPUTS = {
    "PMX_PRIVATE_KEY_SECRET": "PrivateKeySecretArn",
    "PMX_LEDGER_TABLE": "LedgerTableName",
    "PMX_CACHE_TABLE": "CacheTableName",
    "PMX_DATA_BUCKET": "DataBucketName",
    "PMX_EVENT_BUS": "EventBusName",
}


class Stack:
    def __init__(self, name: str, session: boto3.Session, endpoint_url: str | None = None) -> None:
        self.name = name
        config = Config(connect_timeout=5, read_timeout=310, retries={"mode": "standard"})
        new_client: Callable[..., Any] = session.client
        self.client = functools.cache(functools.partial(new_client, endpoint_url=endpoint_url, config=config))
        try:
            described = self.client("cloudformation").describe_stacks(StackName=name)["Stacks"][0]
        except ClientError as error:
            if "does not exist" not in str(error):
                raise
            raise ConfigError(
                f"There is no stack {name} in {session.region_name}. Deploy it, or name another with "
                "--stack or PMX_STACK, or another region with --region."
            ) from None
        self.parameters: dict[str, str] = {
            each["ParameterKey"]: each.get("ParameterValue", "") for each in described.get("Parameters", ())
        }
        self.outputs: dict[str, str] = {
            each["OutputKey"]: each["OutputValue"] for each in described.get("Outputs", ())
        }
        if "LedgerTableName" not in self.outputs:
            raise ConfigError(f"{name} is not a finished pmx stack: it is {described['StackStatus']}.")

    @classmethod
    def at(cls, name: str, env: Mapping[str, str]) -> Stack:
        """With the endpoint and credentials in `env`, and none of this machine's own."""
        session = boto3.Session(
            env["AWS_ACCESS_KEY_ID"], env["AWS_SECRET_ACCESS_KEY"], None, env["AWS_REGION"]
        )
        return cls(name, session, env["AWS_ENDPOINT_URL"])

    @property
    def environment(self) -> str:
        return self.parameters["Environment"]

    @property
    def settings(self) -> dict[str, str]:
        """What its functions are given: the parameter ClientId is PMX_CLIENT_ID."""
        settings = {"PMX" + re.sub("([A-Z])", r"_\1", name).upper(): v for name, v in self.parameters.items()}
        return settings | {name: self.outputs[output] for name, output in _SETTINGS_FROM_OUTPUTS.items()}

    @functools.cached_property
    def wiring(self) -> Wiring:
        """The same ledger, token and rate budgets that the functions use."""
        return Wiring(self.settings, max_wait=65.0, client=self.client)

    @functools.cached_property
    def resources(self) -> dict[str, str]:
        """Physical ids by the template's logical ones."""
        pages = (
            self.client("cloudformation").get_paginator("list_stack_resources").paginate(StackName=self.name)
        )
        summaries = pages.search("StackResourceSummaries")
        return {each["LogicalResourceId"]: each.get("PhysicalResourceId", "") for each in summaries}

    @functools.cached_property
    def operator(self) -> str:
        """Who is acting, as AWS knows them."""
        return str(self.client("sts").get_caller_identity()["Arn"])

    def secret(self, output: str) -> Secret:
        return Secret(self.client("secretsmanager"), self.outputs[output])

    def put_events(self, events: Sequence[tuple[str, object]]) -> None:
        bus = Bus(self.client("events"), self.outputs["EventBusName"], self.wiring.clock, source="pmx.cli")
        if (sent := bus.put(events)) < len(events):
            raise PmxError(
                f"The bus took only the first {sent} of {len(events)} requests for certain. Check that you "
                "have events:PutEvents, then repeat the command with the same ids: none will trade twice."
            )

    def invoke(self, function: str, payload: object) -> Any:
        reply = self.client("lambda").invoke(FunctionName=function, Payload=json.dumps(payload))
        answer = json.load(reply["Payload"])
        if "FunctionError" in reply:
            raise PmxError(f"{function} failed: {answer.get('errorMessage', answer)}")
        return answer
