"""Finding out why a broker turned a client away. Kafka mostly just closes the connection."""

import asyncio
import os
import socket
import ssl
from collections.abc import Awaitable
from typing import Any

from aiokafka import errors

from streamboot.errors import StreambootError
from streamboot.kafka.credentials import NoToken
from streamboot.kafka.internals.connections import address_of, greet
from streamboot.settings.connection import ConnectionSettings

_STEP_SECONDS = 2.0
_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host name, and an address


async def _failure(step: Awaitable[None]) -> Exception | None:
    try:
        await asyncio.wait_for(step, _STEP_SECONDS)
    except (errors.KafkaError, OSError, ValueError) as error:
        return error
    return None


async def _shake_hands(server: str) -> None:
    """Only to learn whether the port speaks TLS: nothing is sent, so nothing need be verified."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    _, writer = await asyncio.open_connection(*address_of(server), ssl=context)
    writer.transport.abort()


async def _speaks_tls(server: str) -> bool:
    failure = await _failure(_shake_hands(server))
    return failure is None or (isinstance(failure, ssl.SSLError) and "ALERT" in str(failure))


def _stated_cause(error: Exception, settings: ConnectionSettings) -> str | None:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:
            return (
                "has a certificate for another host; use the name in it, or see ssl_check_hostname"
            )
        return (
            f"has a certificate that is not trusted ({error.verify_message}); see ssl_ca_location"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"does not offer sasl_mechanism = {settings.mechanism}"
    if isinstance(error, errors.IllegalSaslStateError):
        protocol = "SSL" if settings.uses_tls else "PLAINTEXT"
        return f"does not use SASL; set security_protocol = {protocol}, with no sasl settings"
    if isinstance(error, errors.SaslAuthenticationFailed):
        if settings.mechanism == "OAUTHBEARER":
            return "refused the OAuth token"
        login = f"{settings.mechanism}, as {settings.sasl_username!r}"
        return f"refused the user name or password ({login})"
    return None


async def _refusal(
    server: str, settings: ConnectionSettings, security: Any
) -> str | Exception | None:
    """What is wrong with the broker, an error that explains nothing, or None if it works."""
    error = await _failure(greet(server, **security))
    if error is None:
        if settings.uses_sasl or not await _failure(greet(server, and_ask=True, **security)):
            return None
        protocol = "SASL_SSL" if settings.uses_tls else "SASL_PLAINTEXT"
        return f"requires a SASL login; set security_protocol = {protocol} and sasl_username"
    if cause := _stated_cause(error, settings):
        return cause
    if isinstance(error, ConnectionRefusedError | socket.gaierror):
        return error
    if await _speaks_tls(server):
        if not settings.uses_tls:
            protocol = "SASL_SSL" if settings.uses_sasl else "SSL or SASL_SSL"
            return f"expects TLS; set security_protocol = {protocol}"
        if not isinstance(error, TimeoutError):
            if settings.ssl_certificate_location:
                return "refused the client certificate in ssl_certificate_location"
            return (
                "requires a client certificate; set ssl_certificate_location and ssl_key_location"
            )
    elif settings.uses_tls and not await _failure(greet(server)):
        return "does not use TLS; set security_protocol = PLAINTEXT or SASL_PLAINTEXT"
    return error


async def working_server(settings: ConnectionSettings, security: dict[str, Any]) -> str:
    """A bootstrap server that lets us in, or an error that says why none does."""
    if tokens := security.get("sasl_oauth_token_provider"):
        try:
            await tokens.token()
        except NoToken as failure:
            raise StreambootError(str(failure)) from None
    servers = settings.servers
    found = await asyncio.gather(*(_refusal(server, settings, security) for server in servers))
    if None in found:
        return servers[found.index(None)]
    for server, refusal in zip(servers, found, strict=True):
        if isinstance(refusal, str):
            raise StreambootError(f"the broker at {server} {refusal}") from None
    cause = ""
    if isinstance(error := found[0], socket.gaierror):
        cause = " (unknown host)"
    elif isinstance(error, OSError):
        cause = f" ({os.strerror(error.errno) if error.errno else 'no answer'})".lower()
    raise StreambootError(
        f"cannot reach a Kafka broker at {', '.join(servers)}{cause}; check `brokers`"
    ) from None
