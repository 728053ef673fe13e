"""Log lines about the data, few enough to be read."""

import logging
import math
import time

from streamboot.errors import printable
from streamboot.ingest.batches import Reject
from streamboot.ingest.quoting import unquoted
from streamboot.pipeline.advice.baselines import baseline_hints
from streamboot.pipeline.advice.hints import missing_reference, sparse_hints
from streamboot.pipeline.advice.unreliable import Unreliable
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Alert
from streamboot.settings import Config
from streamboot.web.status import Checkpoint

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 60.0
_SPARSE_SECONDS = 3600.0  # nearly every topic has some quiet keys
_MANY = 10
_MOST_ALERTS = 20  # lines in _REPEAT_SECONDS


def _reading(alert: Alert) -> str:
    if alert.from_level is not None and alert.to_level is not None:
        return f"from {alert.from_level:.4g} to {alert.to_level:.4g}"
    if alert.value is not None and alert.threshold is not None:
        return f"{alert.value:.4g} against {alert.threshold:g}"
    if alert.cause == "expired":
        return "the key expired"
    return "the rule was removed" if alert.threshold is None else "it began in history"


class Notices:
    def __init__(self, config: Config) -> None:
        self._settings = {monitor.name: monitor for monitor in config.monitors}
        self._working: set[str] = set()
        self._said_at: dict[tuple[str, str], float] = {}
        self._alerts_said = self._alerts_unsaid = self._historical = 0

    def _due(self, monitor: str, subject: str, every: float = _REPEAT_SECONDS) -> bool:
        now = time.monotonic()
        if now - self._said_at.get((monitor, subject), -every) < every:
            return False
        self._said_at[monitor, subject] = now
        return True

    def on_checkpoint(self, checkpoint: Checkpoint) -> None:
        for monitor, reject in checkpoint.output.rejects:
            if self._due(monitor, reject.reason):
                self._on_reject(checkpoint, monitor, reject)
        for monitor, tally in checkpoint.tallies.items():
            self._on_tally(monitor, tally)
            if tally.lacks_reference and self._due(monitor, "reference"):
                log.warning("%s", missing_reference(self._settings[monitor]))
            for subject, hint in tally.hints.items():
                if self._due(monitor, f"hint {subject}", math.inf):
                    log.warning("%s", printable(hint))
            if tally.fast_keys and self._due(monitor, "fast"):
                log.warning("monitor %s: %s", monitor, tally.fast_clocks)
            if tally.out_of_order and self._due(monitor, "order"):
                log.warning("monitor %s: %s", monitor, tally.disorder)
        self._on_alerts(checkpoint.output.alerts)
        for monitor, text in sparse_hints(checkpoint.output.summaries):
            if self._due(monitor, "sparse", _SPARSE_SECONDS):
                log.warning("%s", text)
        for monitor, text in baseline_hints(checkpoint.output.summaries):
            if self._due(monitor, "baseline", _SPARSE_SECONDS / 12):
                log.warning("%s", text)
        (unreliable := Unreliable()).note(checkpoint.output.summaries, final=False)
        for monitor, settings in self._settings.items():
            for reason, _, hint in unreliable.hints(settings):
                if self._due(monitor, f"unreliable {reason}", math.inf):
                    log.warning("%s", hint)

    def _on_alerts(self, alerts: list[Alert]) -> None:
        """A line each for the first few of a minute, and a count of the rest."""
        if (alerts or self._alerts_unsaid or self._historical) and self._due("", "alerts"):
            if self._alerts_unsaid:
                log.warning(
                    "%d more alerts fired or resolved; see the alerts topic", self._alerts_unsaid
                )
            if self._historical:
                log.info(
                    "%d alert messages came from old records, and are marked historical",
                    self._historical,
                )
            self._alerts_said = self._alerts_unsaid = self._historical = 0
        news = [alert for alert in alerts if not alert.historical]
        said = news[: _MOST_ALERTS - self._alerts_said]
        self._historical += len(alerts) - len(news)
        self._alerts_said += len(said)
        self._alerts_unsaid += len(news) - len(said)
        for alert in said:
            log.log(
                logging.WARNING if alert.state == "firing" else logging.INFO,
                "monitor %s: alert %s is %s for %r: %s",
                *(alert.monitor, alert.title, alert.event, alert.key, _reading(alert)),
            )

    def _on_reject(self, checkpoint: Checkpoint, monitor: str, reject: Reject) -> None:
        tally = checkpoint.tallies[monitor]
        count = tally.rejected[reject.reason]
        nearly_all = count >= _MANY and count > _MANY * tally.accepted
        partition = checkpoint.partition if reject.partition is None else reject.partition
        log.log(
            logging.ERROR if nearly_all else logging.WARNING,
            "monitor %s: %d rejected as %s%s, such as %s[%d] offset %s: %s",
            *(monitor, count, reject.reason, " (nearly all; check its settings)" * nearly_all),
            *(reject.topic or checkpoint.topic, partition, reject.offset),
            printable(unquoted(reject.detail, reject.reason)),
        )

    def _on_tally(self, monitor: str, tally: Tally) -> None:
        """A monitor that has accepted nothing so far probably has a wrong setting."""
        if tally.accepted:
            self._working.add(monitor)
        elif monitor not in self._working and tally.unmatched and self._due(monitor, "where"):
            log.warning(
                "monitor %s: `where` has matched nothing yet: %s",
                monitor,
                printable(unquoted(tally.unmatched)),
            )

    def on_split(self, monitor: str, topic: str, keys: list[str]) -> None:
        if keys and self._due(monitor, "split"):
            log.error(
                "monitor %s: %d series, such as %r, are spread over partitions of %s, so none "
                "of their summaries is ok; let the monitor be repartitioned",
                *(monitor, len(keys), keys[0], topic),
            )
