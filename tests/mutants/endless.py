"""A pytest plugin: a test that a mutant sends into an endless loop fails.

The limit is on the process's own CPU time, so a loaded machine cannot reach it as it can a timeout.
"""

import os
import signal

import pytest

from tests.mutants.likely_first import function_under_test

CPU_SECONDS, CPU_SECONDS_FOR_RULES = 30, 1.5


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if function_under_test():
        signal.signal(signal.SIGPROF, lambda *_: os._exit(pytest.ExitCode.TESTS_FAILED))
        is_small = item.path.stem.endswith("_rules")
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_FOR_RULES if is_small else CPU_SECONDS)
    try:
        return (yield)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
