"""How to reach a cluster and its Schema Registry. Names follow librdkafka's.

No secret is a field, so none can become a flag or show in a repr: each is read when it is needed.
"""

import os
import re
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about
from streamboot.settings.units import SECOND, duration_ns

NO_REGISTRY = "none"

_HOST = r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?"
_ADDRESS = re.compile(rf"(?:kafka://)?{_HOST}")
_URL = re.compile(rf"https?://{_HOST}(?:/[\w./~%:-]*)?")
_USER_INFO = re.compile(r"(?<=://)((?:(?!://).)*)@")
_URL_VARIABLE = "STREAMBOOT_SCHEMA_REGISTRY_URL"
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"),
}


def is_web_address(text: str) -> bool:
    """With no user and no query."""
    return (match := _URL.fullmatch(text)) is not None and int(match[2] or 80) < 65536


def read_secret(path: str, setting: str) -> str:
    """The error leaves out the path, in case the secret itself was given in its place."""
    try:
        return Path(path).expanduser().read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise SettingsError(f"{setting}: cannot read the file: {error.strerror}") from None
    except (ValueError, RuntimeError):
        raise SettingsError(f"{setting}: cannot read the file as UTF-8 text") from None


class ConnectionSettings(msgspec.Struct, frozen=True, kw_only=True):
    """What every Kafka client needs."""

    brokers: Annotated[
        str | tuple[str, ...], about("Bootstrap servers, as host:port, separated by commas.")
    ] = "127.0.0.1:9092"
    security_protocol: Annotated[
        str | None,
        about(
            "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL. Default: SASL_SSL with a sasl setting, "
            "SSL with an ssl setting, else PLAINTEXT."
        ),
    ] = None
    ssl_ca_location: Annotated[
        str | None, about("PEM file or folder of authorities to trust. Default: the system's.")
    ] = None
    ssl_certificate_location: Annotated[
        str | None, about("PEM file of the client's certificate.")
    ] = None
    ssl_key_location: Annotated[
        str | None, about("PEM file of its private key. Default: the certificate's file.")
    ] = None
    ssl_key_password_file: Annotated[
        str | None, about("File with the key's password; or set STREAMBOOT_SSL_KEY_PASSWORD.")
    ] = None
    ssl_check_hostname: Annotated[bool, about("A broker's certificate must name its host.")] = True
    sasl_mechanism: Annotated[
        str | None,
        about(
            "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER. Default: OAUTHBEARER with a "
            "token, else PLAIN."
        ),
    ] = None
    sasl_username: Annotated[str | None, about("User, or API key, for PLAIN and SCRAM.")] = None
    sasl_password_file: Annotated[
        str | None, about("File with the password; or set STREAMBOOT_SASL_PASSWORD.")
    ] = None
    sasl_oauth_token_hook: Annotated[
        str | None, about("Function that returns an OAuth token, as module:function.")
    ] = None
    sasl_oauth_token_file: Annotated[str | None, about("File with an OAuth token.")] = None
    sasl_oauth_extensions: Annotated[
        str | None, about("Sent with the token, as name=value, separated by commas.")
    ] = None
    connections_per_second: Annotated[
        int, about("Most new connections a second to one broker.")
    ] = 50
    connections_max_idle: Annotated[str, about("Time before an unused connection closes.")] = "3m"
    metadata_max_age: Annotated[str, about("Longest time between requests for metadata.")] = "3m"
    schema_registry_url: Annotated[str | None, about("Address of the Schema Registry.")] = None
    schema_registry_username: Annotated[str | None, about("User, or API key, of the registry.")] = (
        None
    )
    schema_registry_password_file: Annotated[
        str | None, about("File with its password; or set STREAMBOOT_SCHEMA_REGISTRY_PASSWORD.")
    ] = None
    schema_registry_ca_location: Annotated[
        str | None, about("Authorities to trust for the registry.")
    ] = None
    schema_registry_certificate_location: Annotated[
        str | None, about("The client's certificate for the registry.")
    ] = None
    schema_registry_key_location: Annotated[
        str | None, about("PEM file of its private key. Default: the certificate's file.")
    ] = None
    schema_registry_key_password_file: Annotated[
        str | None,
        about("File with that key's password; or set STREAMBOOT_SCHEMA_REGISTRY_KEY_PASSWORD."),
    ] = None

    def __post_init__(self) -> None:
        if not self.servers:
            raise SettingsError("brokers: name at least one host:port")
        if self.connections_per_second < 1:
            raise SettingsError("connections_per_second: must be at least 1")
        for setting in ("connections_max_idle", "metadata_max_age"):
            if duration_ns(getattr(self, setting), setting) < SECOND:
                raise SettingsError(f"{setting}: must be at least 1s")
        for setting, choices in _CHOICES.items():
            if (text := getattr(self, setting)) is not None and text.upper() not in choices:
                raise SettingsError(
                    f"{setting}: {text!r} is not supported; choose from {', '.join(choices)}"
                )
        for prefix, used in (("ssl_", self.uses_tls), ("sasl_", self.uses_sasl)):
            if not used and (given := self._given(prefix)):
                raise SettingsError(
                    f"{given[0]} has no effect with security_protocol = {self.protocol}"
                )
        for prefix in ("ssl", "schema_registry"):
            if self._given(f"{prefix}_key_") and not self._given(f"{prefix}_certificate_"):
                raise SettingsError(f"a private key needs {prefix}_certificate_location")
        if self.uses_sasl:
            self._check_sasl()
        if self.has_registry:
            self._check_registry()

    def _given(self, prefix: str) -> list[str]:
        names = (name for name in ConnectionSettings.__struct_fields__ if name.startswith(prefix))
        return [name for name in names if getattr(self, name) not in (None, True)]

    def _check_sasl(self) -> None:
        if self.mechanism != "OAUTHBEARER":
            if not self.sasl_username:
                raise SettingsError(f"sasl_mechanism = {self.mechanism} needs sasl_username")
        elif len(self._given("sasl_oauth_token_")) != 1:
            raise SettingsError(
                "OAUTHBEARER needs one of sasl_oauth_token_hook and sasl_oauth_token_file"
            )
        if not all(name.isalpha() and value for name, value in self.oauth_extensions.items()):
            raise SettingsError("sasl_oauth_extensions: must be like name=value,name=value")

    def _check_registry(self) -> None:
        given = self.schema_registry_url or ""
        if "@" in given and given != os.environ.get(_URL_VARIABLE):
            raise SettingsError(
                f"schema_registry_url: a password may be in the URL only in {_URL_VARIABLE}; "
                "or use schema_registry_username and schema_registry_password_file"
            )
        bare = _USER_INFO.sub("", given)
        if not all(is_web_address(url.strip()) for url in bare.split(",")):
            raise SettingsError("schema_registry_url: must be like https://host:8081")
        msgspec.structs.force_setattr(self, "schema_registry_url", bare)

    @property
    def servers(self) -> list[str]:
        listed = self.brokers if isinstance(self.brokers, str) else ",".join(self.brokers)
        if "@" in listed:
            raise SettingsError(
                "brokers: a user and password do not belong in host:port; see sasl_username"
            )
        servers = []
        for text in filter(None, re.split(r"[,;\s]+", listed)):
            match = _ADDRESS.fullmatch(text)
            if not match or not 0 < int(match[2] or 9092) < 65536:
                raise SettingsError(f"brokers: {text!r} is not host:port")
            servers.append(f"{match[1]}:{match[2] or 9092}")
        return servers

    @property
    def protocol(self) -> str:
        """A password never travels in the clear unless that is asked for."""
        if self.security_protocol:
            return self.security_protocol.upper()
        return "SASL_SSL" if self._given("sasl_") else "SSL" if self._given("ssl_") else "PLAINTEXT"

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.protocol.startswith("SASL")

    @property
    def mechanism(self) -> str:
        usual = "OAUTHBEARER" if self._given("sasl_oauth_") else "PLAIN"
        return (self.sasl_mechanism or usual).upper()

    @property
    def oauth_extensions(self) -> dict[str, str]:
        pairs = filter(None, (self.sasl_oauth_extensions or "").split(","))
        return dict(pair.strip().partition("=")[::2] for pair in pairs)

    @property
    def has_registry(self) -> bool:
        return self.schema_registry_url not in (None, NO_REGISTRY)

    def secret(self, name: str) -> str | None:
        """From the variable STREAMBOOT_<NAME>, else from the file in the setting <name>_file."""
        if text := os.environ.get(f"STREAMBOOT_{name.upper()}"):
            return text
        path = getattr(self, f"{name}_file")
        return read_secret(path, f"{name}_file") if path else None

    def required_secret(self, name: str) -> str:
        if not (text := self.secret(name)):
            raise SettingsError(f"no password: set STREAMBOOT_{name.upper()}, or {name}_file")
        return text

    def registry_login(self) -> str | None:
        """As user:password."""
        if user := self.schema_registry_username:
            return f"{user}:{self.required_secret('schema_registry_password')}"
        url = os.environ.get(_URL_VARIABLE, "")
        found, bare = _USER_INFO.search(url), _USER_INFO.sub("", url)
        if found and bare == self.schema_registry_url:
            return ":".join(map(unquote, found[1].partition(":")[::2]))
        return None
