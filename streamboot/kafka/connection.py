"""The options of every Kafka client, and plain words for the ways a connection fails."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors

from streamboot.errors import StreambootError
from streamboot.kafka.credentials import Tokens, tls_context
from streamboot.kafka.diagnosis import working_server
from streamboot.kafka.internals.client import Client
from streamboot.kafka.internals.codes import InvalidRecord, UnsupportedCompressionType
from streamboot.kafka.internals.connections import Connections, hide_logins, pace, shared
from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.units import duration_ns

_CONNECT_SECONDS = 6.0

PASSING = (errors.KafkaError, TimeoutError, ConnectionError)
"""Worth trying again, unless among LASTING."""
_TOO_LARGE = "refused a batch as too large; raise its max.message.bytes to Kafka's default of 1 MB"
_NO_CODEC = "refused the batch's format or codec; set compression to gzip, or to none"
_NO_KEY = "; if it is compacted, and so refuses records with no key, set its cleanup.policy=delete"
_REFUSALS = {
    errors.MessageSizeTooLargeError: _TOO_LARGE,
    errors.RecordListTooLargeError: "refused a batch as too large; raise its segment.bytes",
    UnsupportedCompressionType: _NO_CODEC,
    errors.UnsupportedForMessageFormatError: _NO_CODEC,
    InvalidRecord: "refused a record as invalid; turn off any validation of schemas on it",
    errors.InvalidTimestampError: (
        "refused a record's timestamp; check this machine's clock, and the topic's "
        "message.timestamp.before.max.ms and message.timestamp.after.max.ms"
    ),
    errors.InvalidTopicError: "is not a name that Kafka allows, or not one that clients may use",
    errors.PolicyViolationError: "is subject to a policy of the cluster, which forbids this",
}
"""What a topic does that no retry will change."""
LASTING = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.InvalidRequiredAcksError,
    errors.InvalidTransactionTimeout,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
    *_REFUSALS,
)


def _security(settings: ConnectionSettings) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": settings.protocol}
    if settings.uses_tls:
        options["ssl_context"] = tls_context(settings)
    if settings.uses_sasl:
        hide_logins()
        options["sasl_mechanism"] = settings.mechanism
        if settings.mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = Tokens(settings)
        else:
            options["sasl_plain_username"] = settings.sasl_username
            options["sasl_plain_password"] = settings.required_secret("sasl_password")
    return options


def _ages(settings: ConnectionSettings) -> dict[str, Any]:
    return {
        "connections_max_idle_ms": duration_ns(settings.connections_max_idle) // 10**6,
        "metadata_max_age_ms": duration_ns(settings.metadata_max_age) // 10**6,
    }


def client_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Keyword arguments for `Connections`. They hold the password: never log them."""
    pace.per_second = settings.connections_per_second
    return {"bootstrap_servers": settings.servers} | _ages(settings) | _security(settings)


def faust_options(settings: ConnectionSettings) -> dict[str, Any]:
    """The same for the Faust app."""
    import faust  # slow, and the short commands do without it

    security = _security(settings)
    context, credentials = security.get("ssl_context"), None
    if tokens := security.get("sasl_oauth_token_provider"):
        credentials = faust.OAuthCredentials(oauth_cb=tokens, ssl_context=context)
    elif settings.uses_sasl:
        credentials = faust.SASLCredentials(
            username=settings.sasl_username,
            password=security["sasl_plain_password"],
            mechanism=settings.mechanism,
            ssl_context=context,
        )
    elif context:
        credentials = faust.SSLCredentials(context)
    brokers = [f"kafka://{server}" for server in settings.servers]
    ages = {
        f"{client}_{name}": age
        for client in ("consumer", "producer")
        for name, age in _ages(settings).items()
    }
    return {"broker": brokers, "broker_credentials": credentials, **ages}


def _topics_in(error: BaseException) -> str:
    """aiokafka gives a name, a set of them, or nothing."""
    named = error.args[0] if error.args else ()
    return ", ".join(map(repr, [named] if isinstance(named, str) else sorted(named)))


def explain(error: BaseException) -> str:
    """A Kafka error as the end of a sentence."""
    if isinstance(error, errors.TransactionalIdAuthorizationFailed):
        return (
            "not authorised to use transactions; grant Write on the transactional ids that start "
            "with the app_id, or set transactions = false"
        )
    if isinstance(error, errors.GroupAuthorizationFailedError):
        return "not authorised to use the consumer group named by app_id; grant Read on it"
    if isinstance(error, errors.TopicAuthorizationFailedError):
        return f"not authorised to use topic {_topics_in(error)}; check its ACLs"
    name, text = type(error).__name__, str(error)
    if error.args and (refusal := _REFUSALS.get(type(error))):
        # Every record of a changelog has a key, and without compaction it would lose state.
        keyless = isinstance(error, InvalidRecord) and not error.args[0].endswith(".changelog")
        return f"topic {_topics_in(error)} {refusal}{_NO_KEY * keyless} ({name})"
    if isinstance(error, errors.InvalidTransactionTimeout):
        return (
            "the brokers' transaction.max.timeout.ms is too short for a checkpoint; raise it to "
            "Kafka's default of 15 minutes"
        )
    return text if name in text or type(error) is ConnectionError else f"{name} {text}".strip()


async def _started(options: dict[str, Any]) -> Client | None:
    connections = Connections(**options)
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            await connections.bootstrap()
    except (*PASSING, OSError, ValueError):  # ValueError: a SCRAM server that proves nothing
        return None
    return Client(connections)


async def connect(settings: ConnectionSettings) -> Client:
    options = client_options(settings)
    if client := await _started(options):
        return client
    # The servers are tried in turn, so one that never answers hides the rest.
    server = await working_server(settings, _security(settings))
    if client := await _started({**options, "bootstrap_servers": [server]}):
        return client
    raise StreambootError(f"the broker at {server} keeps dropping the connection")


@asynccontextmanager
async def shared_client(settings: ConnectionSettings, purpose: str = "") -> AsyncIterator[Client]:
    """For a worker, which retries. All clients for one `purpose` use the same connections."""
    async with shared((settings, purpose), client_options(settings)) as connections:
        yield Client(connections)


@asynccontextmanager
async def connected(settings: ConnectionSettings) -> AsyncIterator[Client]:
    """A client for a short job, in which any Kafka error is the end of it."""
    client = await connect(settings)
    try:
        yield client
    except PASSING as error:
        if isinstance(error, BrokenPipeError):  # standard output, not Kafka
            raise
        if isinstance(error, errors.NodeNotReadyError):
            raise StreambootError(
                "reached the cluster, but not a broker at the address that it advertises; "
                "see its advertised.listeners"
            ) from None
        raise StreambootError(f"Kafka: {explain(error)}") from None
    finally:
        await client.connections.close()
