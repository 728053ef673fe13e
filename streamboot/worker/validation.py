"""All that can be known to be wrong with a config without asking a broker."""

from streamboot.bootstrap.scales import SCALES
from streamboot.errors import SettingsError
from streamboot.pipeline.pipeline import Pipeline
from streamboot.series import traits_of
from streamboot.settings import Config
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from streamboot.worker.topology import topology_of


def check_config(config: Config) -> None:
    """Raises SettingsError for whatever a worker would refuse."""
    for monitor in config.monitors:
        try:
            topology_of(Config(config.kafka, (monitor,)))
            Pipeline([monitor], MemoryStore(), Budget(1 << 20))
        except SettingsError as error:
            named = str(error).startswith("monitor ")
            raise SettingsError(error if named else f"monitor {monitor.name!r}: {error}") from None


def check_thresholds(config: Config) -> None:
    """Raises SettingsError for a rule that never fires, or always does. A worker would run it."""
    for monitor in config.monitors:
        _, lowest, highest = SCALES[traits_of(monitor).statistic.scale]
        for alert in monitor.alerts:
            useful = {
                "above": alert.above is None or lowest <= alert.above < highest,
                "below": alert.below is None or lowest < alert.below <= highest,
                "width_above": (alert.width_above or 0) < highest - lowest,
            }
            for rule in (rule for rule, is_useful in useful.items() if not is_useful):
                raise SettingsError(
                    f"monitor {monitor.name!r}: alert {rule} = {getattr(alert, rule):g} can tell "
                    f"nothing, as a {monitor.statistic} lies from {lowest:g} to {highest:g}"
                )
