"""Settings, as one typed description that serves the TOML file, the flags and the environment."""

from streamboot.settings.alert import AlertSettings
from streamboot.settings.compare import CompareSettings
from streamboot.settings.config import Config, load_config
from streamboot.settings.join import JoinSettings
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.monitor import MonitorSettings

__all__ = [
    "AlertSettings",
    "CompareSettings",
    "Config",
    "JoinSettings",
    "KafkaSettings",
    "MonitorSettings",
    "load_config",
]
