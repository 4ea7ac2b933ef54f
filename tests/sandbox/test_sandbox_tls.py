import os
import subprocess
import sys

import pytest

from pmx_sandbox import Control, Sandbox, tls
from pmx_sandbox.defaults import CLIENT_ID, PARTICIPANT_ID

# A process reads SSL_CERT_FILE once, so the client gets a process of its own.
CLIENT = """
import os, sys
from pmx.auth import FileKey, Settings, TokenProvider
from pmx.exchange import Exchange
tokens = TokenProvider(Settings.from_env(os.environ), FileKey(sys.argv[1]))
print(Exchange(tokens).catalog.get("DEMO-RAIN").state)
"""


def sign_in(url, key_file, **env):
    env |= {"PMX_CLIENT_ID": CLIENT_ID, "PMX_PARTICIPANT_ID": PARTICIPANT_ID}
    env |= {"PMX_AUTH_URL": url, "PMX_API_URL": url, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", CLIENT, key_file]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=60, check=False)


def test_the_client_signs_in_only_if_it_trusts_the_generated_certificate(key, key_file):
    with Sandbox(tls=True) as sandbox:
        sandbox.control.register_key(key.public_pem())
        assert sandbox.url.startswith("https://")
        assert sign_in(sandbox.url, key_file, SSL_CERT_FILE=str(sandbox.ca_file)).stdout == "open\n"
        assert "CERTIFICATE_VERIFY_FAILED" in sign_in(sandbox.url, key_file).stderr
    assert not sandbox.ca_file.parent.exists()


def test_the_command_serves_a_given_certificate(key, key_file):
    with tls.certificate(True, None, None) as own:
        options = ["--port", "0", "--tls-cert", own.chain, "--tls-key", own.key]
        command = [sys.executable, "-m", "pmx_sandbox", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                url = server.stdout.readline().split()[-1]
                Control(url, own.trust).register_key(key.public_pem())
                assert sign_in(url, key_file, SSL_CERT_FILE=str(own.trust)).stdout == "open\n"
            finally:
                server.terminate()


def test_a_certificate_that_cannot_be_served_is_named(key_file, tmp_path):
    for options in ({"tls_cert": tmp_path / "none.pem"}, {"tls_cert": key_file}, {"tls_key": key_file}):
        with pytest.raises(ValueError, match="certificate"):
            Sandbox(**options)
