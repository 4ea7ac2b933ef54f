"""python -m tests.mutants [orders | orders.risk | store.ledger ...]"""

import argparse
import collections
import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

from mutmut.mutation.diff_apply import get_diff_for_mutant
from mutmut.stats import status_by_exit_code

from pmx_cli.local.deployment import LocalDeployment, isolated_env
from pmx_cli.local.project import Project

MONEY_PATH = (
    "sending",
    "parsing.identity",
    "orders",
    "funding",
    "store.ledger",
    "store.entries",
    "store.controls",
)
TESTS = ("tests/orders", "tests/funding", "tests/store", "tests/runtime", "tests/parsing", "tests/cli")
NOTICED = ("killed", "timeout")


def main():
    parser = argparse.ArgumentParser(prog="make mutants")
    parser.add_argument("modules", nargs="*", default=MONEY_PATH, help="such as orders or orders.risk")
    parser.add_argument("--function", default="", help="only functions whose name ends with this")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="the tests that may notice")
    options = parser.parse_args()

    project = Project.find()
    folder = project.scratch / "mutants"
    patterns = [pattern_for(project.root, module) for module in options.modules]
    lay_out(project.root, folder, patterns, options.tests)
    project.install_tools()
    local = LocalDeployment(project, folder / "emulator")
    try:
        local.start_emulator()
        env = isolated_env() | {
            "TEST_EMULATOR_URL": local.emulator.url,
            "PYTHONPATH": str(folder / "mutants/src"),
        }
        names = [f"*{options.function}__mutmut_*"] if options.function else []
        done = subprocess.run([Path(sys.executable).parent / "mutmut", "run", *names], cwd=folder, env=env)
    finally:
        local.down()
    if done.returncode:
        sys.exit(done.returncode)
    with contextlib.chdir(folder):
        report()


def pattern_for(root, module):
    path = module.removeprefix("pmx.").removesuffix(".py").replace(".", "/")
    if (root / "layers/pmx/pmx" / path).is_dir():
        return f"src/pmx/{path}/*"
    if not (root / f"layers/pmx/pmx/{path}.py").exists():
        sys.exit(f"pmx has no module {module}. Name one such as orders or orders.risk.")
    return f"src/pmx/{path}.py"


def lay_out(root, folder, patterns, tests):
    """mutmut names a module after its path below src/, so it works on a copy that is laid out that way."""
    shutil.rmtree(folder, ignore_errors=True)
    without_bytecode = shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "layers/pmx/pmx", folder / "src/pmx", ignore=without_bytecode)
    shutil.copytree(root / "tests", folder / "tests", ignore=without_bytecode)
    (folder / "mutants/src").mkdir(parents=True)  # Python ignores a PYTHONPATH that is missing at its start.
    for path in root.iterdir():  # The tests read the template, the docs and the examples.
        if path.name not in ("tests", "pyproject.toml") and not path.name.startswith("."):
            (folder / "mutants" / path.name).symlink_to(path)
    settings = {
        "source_paths": ["src/pmx"],
        "only_mutate": patterns,
        "pytest_add_cli_args_test_selection": [each for each in tests if (root / each).exists()],
        "pytest_add_cli_args": [
            "-p",
            "tests.mutants.likely_first",
            "-p",
            "no:cacheprovider",
            "--assert=plain",
        ],
        "pytest_add_cli_args_stats_run": ["-n", "auto"],
        "pytest_add_cli_args_clean_run": ["--collect-only"],  # The stats run has just passed them all.
        "timeout_constant": 10,
        "timeout_multiplier": 3,
        "use_git_change_detection": False,
    }
    table = "".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items())
    (folder / "pyproject.toml").write_text(f"{(root / 'pyproject.toml').read_text()}\n[tool.mutmut]\n{table}")


def report():
    counts = collections.Counter()
    for results in sorted(Path("mutants/src").rglob("*.py.meta")):
        for name, exit_code in json.loads(results.read_text())["exit_code_by_key"].items():
            if exit_code is None:
                continue
            counts[status := status_by_exit_code[exit_code]] += 1
            if status not in NOTICED:
                diff = get_diff_for_mutant(name, path=results.relative_to("mutants").with_suffix(""))
                print(f"\n# {name}: {status}", *diff.splitlines()[3:], sep="\n")
    noticed, total = sum(counts[each] for each in NOTICED), counts.total()
    print(f"\nThe tests noticed {noticed} of {total} mutants ({noticed / max(total, 1):.1%}):", dict(counts))


if __name__ == "__main__":
    main()
