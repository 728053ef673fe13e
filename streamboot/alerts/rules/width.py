"""`width_above`: the interval is wider than a fixed width."""

from streamboot.alerts.rule import BETWEEN, CLEAR, HOLDS, Context, Rule, extent, register_rule
from streamboot.bootstrap.intervals import WARMING_UP
from streamboot.jit import Ints, Structs, compiled
from streamboot.series import WindowResults

SURE_SHARE = 0.5
"""Of a width, which has no interval of its own and is noisy."""


@compiled
def _judge(threshold: float, hysteresis: float, found: Structs, out: Structs) -> None:
    for row in range(len(out)):
        verdict, width = out[row], extent(found[row])[2]
        verdict["signal"] = BETWEEN
        if found[row]["status"] != WARMING_UP:
            verdict["value"] = verdict["size"] = width
            verdict["sure_size"] = SURE_SHARE * width
            if width > threshold:
                verdict["signal"] = HOLDS
            elif width <= (1.0 - hysteresis) * threshold:
                verdict["signal"] = CLEAR


@register_rule
class WidthAbove(Rule):
    name = "width_above"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.settles_in = context.calendar.window.panes + 1  # it widens until the window is full

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        threshold, hysteresis = self.context.threshold, float(self.context.alert.hysteresis)
        _judge(threshold, hysteresis, windows.intervals, verdicts)
