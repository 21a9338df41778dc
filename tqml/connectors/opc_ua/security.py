"""Certificates and the log-in of a connection."""

import os
import socket
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from tqml.connectors.settings import ControllerSettings
from tqml.errors import UnavailableError, UsageError

_Mode = ua.MessageSecurityMode
# The strongest first. Older policies rest on SHA-1, and the specification has withdrawn them.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
_VALID_DAYS = 3650  # a certificate that runs out stops the line's results
_DER = serialization.Encoding.DER


async def secure(client: Client, settings: ControllerSettings) -> tuple[str, str | None]:
    """Set a client up for the best endpoint that the settings allow; describe it and its risk."""
    endpoints = await client.connect_and_get_server_endpoints()
    if settings.certificate and settings.private_key and settings.server_certificate:
        own, trusted = _certificate(settings.certificate), _certificate(settings.server_certificate)
        policy, endpoint = _strongest(endpoints)
        if not (endpoint.ServerCertificate or b"").startswith(trusted.public_bytes(_DER)):
            raise UnavailableError(f"its certificate is not {settings.server_certificate}")
        client.application_uri = _application_uri(own, settings.certificate)
        await client.set_security(
            policy,
            own.public_bytes(_DER),
            _private_key(settings.private_key),
            server_certificate=trusted.public_bytes(_DER),
            mode=endpoint.SecurityMode,
        )
        how = "encrypted" if endpoint.SecurityMode == _Mode.SignAndEncrypt else "signed"
        words = f"{how} with {policy.URI.partition('#')[2]}"
    elif plain := [endpoint for endpoint in endpoints if endpoint.SecurityMode == _Mode.None_]:
        endpoint, words = plain[0], "not encrypted"
    else:
        raise UnavailableError(
            "it takes only clients with a certificate; `tqml controller certificates` makes one"
        )
    kind = ua.UserTokenType.UserName if settings.user else ua.UserTokenType.Anonymous
    tokens = [token for token in endpoint.UserIdentityTokens if token.TokenType == kind]
    if not tokens and (settings.user or endpoint.UserIdentityTokens):
        raise UnavailableError(
            "it takes no user and password" if settings.user else "it needs user and password"
        )
    if not settings.user:
        return words, None
    client.set_user(settings.user)
    client.set_password(_password(settings))
    is_bare = (tokens[0].SecurityPolicyUri or "#None").endswith("#None")
    is_exposed = is_bare and endpoint.SecurityMode != _Mode.SignAndEncrypt
    risk = "The password travels unencrypted. Set certificates to protect it."
    return f"{words}, as {settings.user}", risk if is_exposed else None


def make_certificate(certificate: Path, private_key: Path) -> None:
    """Write a new self-signed certificate, and its key for the owner's eyes only."""
    key, host = cert_gen.generate_private_key(), socket.gethostname()
    host = host.encode("ascii", "ignore").decode() or "localhost"
    names = [x509.UniformResourceIdentifier(f"urn:{host}:tqml"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(
        key, "tqml", {"organizationName": "tqml"}, names, uses, _VALID_DAYS
    )
    with open(private_key, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(cert_gen.dump_private_key_as_pem(key))
    certificate.write_bytes(made.public_bytes(_DER))


async def server_certificate(client: Client) -> bytes:
    """Return the certificate that a server shows, without those of its issuers."""
    chain = _strongest(await client.connect_and_get_server_endpoints())[1].ServerCertificate or b""
    return bytes(chain[: 4 + int.from_bytes(chain[2:4])])  # DER states its length there


def thumbprint(path: Path) -> str:
    """Return the SHA-1 by which OPC UA servers list certificates."""
    return _certificate(path).fingerprint(hashes.SHA1()).hex().upper()


def _strongest(
    endpoints: list[ua.EndpointDescription],
) -> tuple[type[security_policies.SecurityPolicy], ua.EndpointDescription]:
    for mode in (_Mode.SignAndEncrypt, _Mode.Sign):
        for policy in _POLICIES:
            for endpoint in endpoints:
                if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (mode, policy.URI):
                    return policy, endpoint
    raise UnavailableError("it offers no secure endpoint with Basic256Sha256 or a later policy")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None


def _certificate(path: Path) -> x509.Certificate:
    data = _read(path)
    load = x509.load_pem_x509_certificate if b"-----" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise UsageError(f"{path} is no certificate in PEM or DER form") from None


def _private_key(path: Path) -> bytes:
    data = _read(path)
    is_pem = b"-----" in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise UsageError(f"{path} is no private key without a passphrase") from None
    return key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _application_uri(certificate: x509.Certificate, path: Path) -> str:
    """Servers refuse a client that calls itself otherwise than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise UsageError(f"{path} names no application URI, which OPC UA needs")


def _password(settings: ControllerSettings) -> str:
    if settings.password_file:
        return _read(settings.password_file).decode("utf-8-sig", "replace").rstrip("\r\n")
    return settings.password.get_secret_value() if settings.password else ""
