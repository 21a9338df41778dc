"""As a user commissions a server: certificates, log-in, the check, and then the service."""

import socket
import stat
import subprocess
import sys
import threading
import tomllib
from types import SimpleNamespace

import pytest

from tests.servers import wait_until
from tests.service.line import open_client
from tqml.connectors import opc_ua
from tqml.errors import UsageError
from tqml.service.settings import load_settings

ua = pytest.importorskip("asyncua").ua


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    """A server that wants encryption, a certificate in ``trusted``, and a password."""
    from asyncua.common.utils import ServiceError
    from asyncua.crypto.permission_rules import User, UserRole

    from tqml.connectors.opc_ua.security import make_certificate
    from tqml.connectors.opc_ua.simulator import SimulatedServer

    folder = tmp_path_factory.mktemp("server")
    make_certificate(folder / "own.der", folder / "own.pem")

    def get_user(_, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("line", "pässword") else None

    async def validate(certificate, description):
        if certificate.fingerprint(certificate.signature_hash_algorithm) not in server.trusted:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    async def prepare(made):
        await made.load_certificate(folder / "own.der")
        await made.load_private_key(folder / "own.pem")
        made.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        made.set_identity_tokens([ua.UserNameIdentityToken])
        made.set_certificate_validator(validate)
        made.iserver.set_user_manager(SimpleNamespace(get_user=get_user))

    with SimulatedServer(prepare=prepare) as server:
        server.trusted = set()
        yield server


def test_check_shows_what_a_server_sends(run, server, curves, workspace):
    tightening = threading.Thread(
        target=lambda: server.ready.wait(60) and server.tighten(curves[0])
    )
    tightening.start()
    result = run("controller", "check", server.url, "--wait", 60)
    tightening.join()

    assert result.exit_code == 0
    assert f"up to {curves[0].torque_nm.max():.5g} N·m" in result.stdout
    assert not workspace.home.exists()


@pytest.mark.slow
def test_certificates_and_a_log_in_step_by_step(run, locked, curves, tmp_path, workspace):
    from cryptography import x509

    def refusal(*lines):
        config.write_text(
            "\n".join((f'[[controllers]]\nname = "st"\nurl = "{locked.url}"', *lines))
        )
        result = run("controller", "check", "st", "--config", config)
        assert result.exit_code == bool(result.stderr)
        return " ".join(result.stderr.split())

    config, user = tmp_path / "tqml.toml", 'user = "line"\npassword_file = "password"'
    (tmp_path / "password").write_text("pässword\r\n", "utf-8-sig")
    assert "tqml controller certificates" in refusal()
    keys = run("controller", "certificates", locked.url, "--out", tmp_path / "keys").stdout
    paths = tomllib.loads(keys)
    assert stat.S_IMODE((tmp_path / "keys" / "tqml-key.pem").stat().st_mode) == 0o600
    assert "needs user and password" in refusal(keys)
    assert "does not trust tqml's certificate" in refusal(keys, user)
    own = x509.load_der_x509_certificate((tmp_path / "keys" / "tqml.der").read_bytes())
    locked.trusted.add(own.fingerprint(own.signature_hash_algorithm))
    other = keys.replace(paths["server_certificate"], paths["certificate"])
    assert "its certificate is not" in refusal(other, user)
    assert "refuses the log-in" in refusal(keys, 'user = "line"\npassword = "wrong"')
    assert refusal(keys, user) == ""
    assert run("controller", "certificates", locked.url, "--out", tmp_path / "keys").stdout == keys

    controllers = load_settings(workspace, config).controllers
    with open_client(workspace, controllers=controllers) as http:
        wait_until(lambda: http.get("/v1/controllers").json()["items"][0]["connected"])
        locked.tighten(curves[0])
        assert wait_until(lambda: http.get("/v1/verdicts").json()["items"])[0]["has_curve"]
        assert locked.url in http.get("/").text


def test_a_server_that_is_off_is_explained(connect):
    with socket.socket() as held:  # bound but not listening, so connections are refused
        held.bind(("127.0.0.1", 0))
        line = connect(SimpleNamespace(url=f"opc.tcp://127.0.0.1:{held.getsockname()[1]}"))

        assert "that OPC UA is switched on" in line.problem("connection refused")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("", "needs host for Open Protocol, or url"),
        ('host = "opc.tcp://127.0.0.1"', "goes in url"),
        ('url = "http://127.0.0.1"', "must look like opc.tcp://"),
        ('url = "opc.tcp://me:secret@127.0.0.1"', "must hold no log-in"),
        ('url = "opc.tcp://127.0.0.1"\nport = 1', "port does not go with url"),
        ('host = "127.0.0.1"\nuser = "me"', "user does not go with host"),
        ('url = "opc.tcp://127.0.0.1"\nuser = "me"', "either password or password_file"),
        ('url = "opc.tcp://127.0.0.1"\ncertificate = "a"', "go together"),
        ('host = "127.0.0.1"\njoint_pattern = "plain"', "in each pair of braces"),
        ('host = "127.0.0.1"\ntags = { "a:b" = "c" }', "colon"),
    ],
)
def test_wrong_settings_are_explained(workspace, tmp_path, lines, cause):
    (config := tmp_path / "tqml.toml").write_text(f'[[controllers]]\nname = "st"\n{lines}')

    with pytest.raises(UsageError, match=cause) as raised:
        load_settings(workspace, config)
    assert "secret" not in str(raised.value)


def test_the_extra_is_named_when_it_is_missing(run, monkeypatch):
    monkeypatch.setattr(opc_ua, "find_spec", lambda name: None)
    result = run("controller", "simulate", "--opc-ua", "--port", 0)

    assert (result.exit_code, "extra `opcua`" in result.stderr) == (2, True)


@pytest.mark.slow
def test_the_service_imports_asyncua_only_for_opc_ua():
    code = "import sys, tqml.service.app, tqml.connectors.open_protocol.connection;"
    subprocess.run(
        [sys.executable, "-c", f"{code} assert 'asyncua' not in sys.modules"], check=True
    )
