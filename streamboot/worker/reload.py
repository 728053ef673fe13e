"""Reading the config again on SIGHUP, for its alert rules."""

import logging
from collections.abc import Callable

import msgspec

from streamboot.errors import StreambootError, printable
from streamboot.settings import Config
from streamboot.worker.validation import check_config, check_thresholds

log = logging.getLogger(__name__)


def with_new_alerts(running: Config, load: Callable[[], Config]) -> Config | None:
    """The running monitors with the rules of their namesakes, if those are valid and differ."""
    try:
        check_config(new := load())
        alerts = {monitor.name: monitor.alert for monitor in new.monitors}
        monitors = tuple(
            msgspec.structs.replace(each, alert=alerts.get(each.name, each.alert))
            for each in running.monitors
        )
        check_config(config := Config(running.kafka, monitors))
        check_thresholds(config)
    except StreambootError as error:
        log.error("SIGHUP: %s; keeping the present rules", printable(str(error)))
        return None
    if (new.kafka, {*new.monitors}) != (running.kafka, {*monitors}):
        log.warning("SIGHUP: the file has changes beside alert rules, which wait for a restart")
    if not (changed := [each.name for each in monitors if each not in running.monitors]):
        log.info("SIGHUP: no alert rule has changed")
        return None
    log.info("SIGHUP: taking up the new alert rules of %s", ", ".join(changed))
    return config
