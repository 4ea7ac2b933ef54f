"""The move from a stored key to one in KMS, as docs/deploying.md gives it, on a deployment of its own."""

import re

import pytest

from pmx_cli.demo.stage import Stage
from pmx_cli.local.deployment import LocalDeployment
from pmx_cli.local.outcomes import Outcomes
from pmx_cli.local.project import Project
from pmx_sandbox import Sandbox

BUY = ("orders", "place", "--symbol", "DEMO-RAIN", "--side", "buy", "--quantity", "1", "--price", "0.62")


@pytest.fixture(scope="module")
def exchange():
    with Sandbox() as sandbox:
        sandbox.control.configure(search_lag=0, rate_limits=False)
        yield sandbox


@pytest.fixture(scope="module")
def stage(exchange, tmp_path_factory):
    deployment = LocalDeployment(Project.find(), tmp_path_factory.mktemp("kms"))
    try:
        stack = deployment.up({"AuthUrl": exchange.url, "ApiUrl": exchange.url})
        yield Stage(deployment, stack, Outcomes(stack))
    finally:
        deployment.down()


def test_an_order_goes_at_every_step_of_the_move(stage, exchange, pmx, tmp_path):
    control = exchange.control
    pmx("keys", "generate")
    old_key = control.register_key(pmx("keys", "public").stdout)

    created = pmx("keys", "create-kms").stdout
    [arn] = re.findall(r"arn:aws:kms:\S+", created)
    public = (tmp_path / "pmx-local-kms-public.pem").read_text()
    assert public in created
    assert "exists" in pmx("keys", "create-kms", expect=1).stderr
    assert "Do not deploy" in pmx("keys", "check", arn, expect=1).stdout
    pmx(*BUY)

    control.register_key(public)
    pmx("keys", "check", arn)
    stage.deployment.deploy({"AuthUrl": exchange.url, "ApiUrl": exchange.url, "SigningKeyArn": arn})
    pmx(*BUY)
    assert arn in pmx("doctor", "--remote", "--json").stdout

    control.remove_key(old_key)
    control.revoke_tokens()
    pmx(*BUY)
    assert (pmx("keys", "public").stdout, len(control.orders())) == (public, 3)
    assert "create-kms" in pmx("keys", "rotate", expect=1).stderr
