"""Where the worker connects and what it keeps: the `[kafka]` table."""

import re
from pathlib import Path
from typing import Annotated, Literal

from streamboot.errors import SettingsError
from streamboot.settings.connection import ConnectionSettings, is_web_address
from streamboot.settings.fields import about
from streamboot.settings.starts import starting_point
from streamboot.settings.topics import check_name
from streamboot.settings.units import check_spans, size_bytes


class KafkaSettings(ConnectionSettings, frozen=True, kw_only=True):
    """The `[kafka]` table."""

    app_id: Annotated[str, about("Consumer group, and prefix of the app's topics.")] = "streamboot"
    start_from: Annotated[
        str,
        about("Where a new app starts: earliest, latest, a duration ago (6h) or an ISO 8601 time."),
    ] = "earliest"
    on_data_loss: Annotated[
        Literal["stop", "continue"], about("What to do if retention deletes unread records.")
    ] = "stop"
    data_dir: Annotated[str | None, about("Folder for RocksDB. Default: <app_id>-data.")] = None
    web_host: Annotated[str, about("Address that the web server binds.")] = "127.0.0.1"
    web_port: Annotated[int, about("Port of /metrics and the live page; 0 takes a free one.")] = (
        6066
    )
    web_url: Annotated[
        str | None,
        about("Where browsers and other workers reach this worker."),
    ] = None
    max_exported_keys: Annotated[int, about("Most keys of each monitor in /metrics.")] = 10_000
    max_exported_total: Annotated[
        int | None,
        about("Most keys of all monitors together. Default: 20000, or max_exported_keys if more."),
    ] = None
    summaries_topic: Annotated[str | None, about("Default: <app_id>.summaries.")] = None
    alerts_topic: Annotated[str | None, about("Default: <app_id>.alerts.")] = None
    dead_letters_topic: Annotated[str | None, about("Default: <app_id>.dead-letters.")] = None
    replication_factor: Annotated[
        int | None, about("Replicas of the topics that the app creates. Default: as its source.")
    ] = None
    transactions: Annotated[bool, about("Publish state and results atomically.")] = True
    compression: Annotated[
        Literal["auto", "gzip", "lz4", "zstd", "none"],
        about("Codec of what the app writes. auto is gzip for results, otherwise lz4."),
    ] = "auto"
    checkpoint_every: Annotated[
        str | None, about("Time between checkpoints. Default: the shortest emit_every, at most 5s.")
    ] = None
    session_timeout: Annotated[str, about("Time before a dead worker's partitions move.")] = "30s"
    cache_size: Annotated[str, about("Memory for live keys; the rest wait in RocksDB.")] = "640MB"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.app_id, "app_id", 100)
        starting_point(self.start_from, "start_from")
        for setting in ("summaries_topic", "alerts_topic", "dead_letters_topic"):
            if (name := getattr(self, setting)) is not None:
                check_name(name, setting, 249)
        if not 0 <= self.web_port < 65536:
            raise SettingsError(f"web_port: {self.web_port} is not a port")
        if self.web_url is not None and not is_web_address(self.web_url):
            raise SettingsError("web_url: must be like http://host:6066, with no user or query")
        for setting in ("max_exported_keys", "max_exported_total"):
            if (getattr(self, setting) or 0) < 0:
                raise SettingsError(f"{setting}: must be 0 or more")
        if self.replication_factor is not None and self.replication_factor < 1:
            raise SettingsError("replication_factor: must be at least 1")
        check_spans(self, "checkpoint_every", "session_timeout")
        size_bytes(self.cache_size, "cache_size")

    @property
    def folder(self) -> Path:
        return Path(self.data_dir or f"{self.app_id}-data").expanduser().absolute()

    @property
    def summaries(self) -> str:
        return self.summaries_topic or f"{self.app_id}.summaries"

    @property
    def alerts(self) -> str:
        return self.alerts_topic or f"{self.app_id}.alerts"

    @property
    def groups(self) -> str:
        return f"{self.app_id}.alert-groups"

    @property
    def groups_state(self) -> str:
        """No source's changelog can have this name."""
        return f"{self.groups}-changelog"

    @property
    def dead_letters(self) -> str:
        return self.dead_letters_topic or f"{self.app_id}.dead-letters"

    @property
    def results_codec(self) -> str:
        """Every client reads gzip without an extra package."""
        return "gzip" if self.compression == "auto" else self.compression

    @property
    def state_codec(self) -> str:
        return "lz4" if self.compression == "auto" else self.compression

    def owns(self, topic: str) -> bool:
        """Whether the app, Faust on its behalf, or Kafka itself writes the topic."""
        internal = rf"__.*|{re.escape(self.app_id)}[.-].*(changelog|repartition)"
        results = self.summaries, self.alerts, self.groups, self.dead_letters
        return topic in results or bool(re.fullmatch(internal, topic))

    def repartition(self, topic: str) -> str:
        return f"{self.app_id}.{topic}.repartition"

    def changelog(self, topic: str) -> str:
        own = topic.startswith(f"{self.app_id}.") and topic.endswith(".repartition")
        return f"{topic}.changelog" if own else f"{self.app_id}.{topic}.changelog"
