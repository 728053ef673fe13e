"""How to reach a cluster."""

import re
from typing import Annotated

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.monitor import about

_ADDRESS = re.compile(r"(?:kafka://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")


class ConnectionSettings(msgspec.Struct, frozen=True, kw_only=True):
    """What every Kafka client needs."""

    brokers: Annotated[
        str | tuple[str, ...], about("Bootstrap servers, as host:port, separated by commas.")
    ] = "127.0.0.1:9092"

    def __post_init__(self) -> None:
        if not self.servers:
            raise SettingsError("brokers: name at least one host:port")

    @property
    def servers(self) -> list[str]:
        listed = self.brokers if isinstance(self.brokers, str) else ",".join(self.brokers)
        servers = []
        for text in filter(None, re.split(r"[,;\s]+", listed)):
            match = _ADDRESS.fullmatch(text)
            if not match or not 0 < int(match[2] or 9092) < 65536:
                raise SettingsError(f"brokers: {text.rpartition('@')[2]!r} is not host:port")
            servers.append(f"{match[1]}:{match[2] or 9092}")
        return servers
