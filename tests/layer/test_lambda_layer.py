"""The layer and the listener that go to AWS. The emulator cannot run them, so they are inspected."""

import struct
import subprocess
import sys

import pytest

from tests.support.template import ROOT

AARCH64 = 183
PYTHON_313_MAGIC = (3571).to_bytes(2, "little")


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    target = tmp_path_factory.mktemp("layer") / "python"
    subprocess.run([sys.executable, ROOT / "layers/pmx/build.py", target], check=True)
    return target


@pytest.fixture(scope="module")
def listener(tmp_path_factory):
    target = tmp_path_factory.mktemp("listener")
    subprocess.run([sys.executable, ROOT / "layers/pmx/build.py", target, "listen"], check=True)
    return target


def test_the_listener_has_its_handler_and_leaves_pmx_to_the_layer(listener):
    assert ((listener / "app.py").exists(), (listener / "pmx").exists()) == (True, False)


@pytest.mark.parametrize(
    ("name", "packages"), [("layer", {"cryptography", "msgspec"}), ("listener", {"grpc", "google"})]
)
def test_every_binary_is_for_python_313_on_arm64(request, name, packages):
    built = request.getfixturevalue(name)
    binaries = list(built.rglob("*.so*"))
    assert {path.relative_to(built).parts[0] for path in binaries} >= packages
    for path in binaries:
        header = path.read_bytes()[:20]
        assert (header[:4], struct.unpack("<H", header[18:])[0]) == (b"\x7fELF", AARCH64), path
        assert "cpython" not in path.name or "cpython-313" in path.name


def test_it_is_far_below_lambdas_limit_of_250_mb(layer):
    assert sum(path.stat().st_size for path in layer.rglob("*")) < 80e6


def test_it_has_what_functions_need_and_no_tooling(layer):
    names = {path.name for path in layer.iterdir()}
    assert {"pmx", "jwt", "boto3", "botocore", "requests", "tzdata"} <= names
    assert names.isdisjoint({"grpc", "google", "typer", "rich", "pmx_cli", "pmx_sandbox"})


def test_bytecode_does_not_depend_on_file_times(layer):
    if not (compiled := list((layer / "pmx").rglob("*.pyc"))):
        pytest.skip("python3.13 is not installed, so the layer was built without bytecode")
    for path in compiled:
        assert path.read_bytes()[:8] == PYTHON_313_MAGIC + b"\r\n" + (1).to_bytes(4, "little")
