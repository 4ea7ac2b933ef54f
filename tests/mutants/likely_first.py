"""A pytest plugin: a test that noticed one change to a function runs first for the next."""

import os
from pathlib import Path

import pytest

NOTICED = Path("noticed.tsv")


def function_under_test():
    function, mutated, _ = os.environ.get("MUTANT_UNDER_TEST", "").partition("__mutmut_")
    return function if mutated else None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    if (function := function_under_test()) and NOTICED.exists():
        rows = [line.split("\t", 1) for line in NOTICED.read_text().splitlines()]
        here, anywhere = {test for name, test in rows if name == function}, {test for _, test in rows}
        items.sort(key=lambda item: (item.nodeid not in here, item.nodeid not in anywhere))


def pytest_runtest_logreport(report):
    if report.failed and (function := function_under_test()):
        with NOTICED.open("a") as file:
            file.write(f"{function}\t{report.nodeid}\n")
