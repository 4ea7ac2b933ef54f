import re
import tomllib

import pytest

from tests.support.template import ROOT, load_template

PARAMETERS = load_template()["Parameters"]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("ClientId", [" aB3-x_ "], ["…", "id secret"]),
        ("Accounts", ["firms/f/accounts/a, firms/f/accounts/b", "a,", " a ,\nb"], ["a b", "firms/…"]),
        ("AllowedSymbols", ["A-1.5,b_2,  c", "A, " * 1365], ["A B"]),
        ("FundingSources", ["fs_1, fs_2"], ["fs_1 fs_2"]),
        ("SnapshotSchedule", ["rate(1 hour)", "cron(0/5 9-17 ? * MON-FRI *)"], ["rate(15", "0 * * * *"]),
        ("ExportSchedule", ["at(2030-01-01T00:00:00)"], ["cron(0", ""]),
        ("AlarmEmail", ["a+b@example.com"], ["desk"]),
        ("SubnetIds", ["subnet-0a,subnet-1b", "subnet-0a, subnet-1b"], ["subnet-0a,", "sg-0a"]),
        ("SecurityGroupIds", ["sg-0a, sg-1b"], ["sg-0a sg-1b"]),
    ],
)
def test_a_pattern_takes_what_works_and_refuses_a_slip(name, good, bad):
    values = [PARAMETERS[name]["Default"], *good]
    assert [each for each in values + bad if re.fullmatch(PARAMETERS[name]["AllowedPattern"], each)] == values


@pytest.mark.parametrize("stack", ["dev", "preprod", "prod"])
def test_samconfig_lists_every_switch_so_that_it_can_be_turned_off(stack):
    config = tomllib.loads((ROOT / "samconfig.toml").read_text())
    listed = config[stack]["deploy"]["parameters"]["parameter_overrides"].keys()
    switches = {name for name, each in PARAMETERS.items() if each["Default"] in ("", "true", "false")}
    assert switches <= listed <= PARAMETERS.keys()


def test_athena_is_on_by_default_and_all_of_it_can_be_left_out():
    glue = [each for each in load_template()["Resources"].values() if each["Type"].startswith("AWS::Glue")]
    assert {each.get("Condition") for each in glue} == {"HasAthena"}
    assert PARAMETERS["EnableAthena"]["Default"] == "true"
