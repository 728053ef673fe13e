"""Log lines about the data, few enough to be read."""

import logging
import time

from streamboot.errors import printable
from streamboot.pipeline.hints import unreliable_hint
from streamboot.settings import Config
from streamboot.worker.session import Checkpoint

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 60.0


class Notices:
    def __init__(self, config: Config) -> None:
        self._unhinted = {monitor.name: monitor for monitor in config.monitors}
        self._said_at: dict[tuple[str, str], float] = {}

    def _due(self, monitor: str, subject: str) -> bool:
        now = time.monotonic()
        if now - self._said_at.get((monitor, subject), -_REPEAT_SECONDS) < _REPEAT_SECONDS:
            return False
        self._said_at[monitor, subject] = now
        return True

    def on_checkpoint(self, checkpoint: Checkpoint) -> None:
        for monitor, reject in checkpoint.output.rejects:
            if self._due(monitor, reject.reason):
                log.warning(
                    "monitor %s: %d rejected as %s, such as %s[%d] offset %s: %s",
                    *(monitor, checkpoint.tallies[monitor].rejected[reject.reason], reject.reason),
                    *(
                        checkpoint.topic,
                        checkpoint.partition,
                        reject.offset,
                        printable(reject.detail),
                    ),
                )
        for summary in checkpoint.output.summaries if self._unhinted else ():
            if summary.status == "unreliable" and summary.monitor in self._unhinted:
                log.warning("%s", unreliable_hint(self._unhinted.pop(summary.monitor), summary.key))

    def on_split(self, monitor: str, topic: str, keys: list[str]) -> None:
        if keys and self._due(monitor, "split"):
            log.error(
                "monitor %s: %d series, such as %r, are spread over partitions of %s, so each "
                "summary covers only part of one; set repartition = true",
                *(monitor, len(keys), keys[0], topic),
            )
