"""A statistic of your own, and an agent of your own downstream of it.

Each minute, this sizes a position limit for each symbol by the *upper bound* of its downside risk,
so that a symbol whose risk is poorly known gets a smaller limit. Limits go to <app_id>.limits.

STREAMBOOT_BROKERS=127.0.0.1:9092 faust -A agents.risk worker
"""

from collections.abc import AsyncIterable
from pathlib import Path
from typing import Any

import numpy as np

from streamboot import Statistic, register_statistic
from streamboot.settings import load_config
from streamboot.worker import create_app

RISK_BUDGET = (
    50.0  # the typical loss to put up with in a tenth of a second, in the price's currency
)

register_statistic(
    Statistic.of(
        "downside_deviation", lambda returns: [np.minimum(returns, 0) ** 2], np.sqrt, scale="log"
    )
)

config = load_config(Path(__file__).with_suffix(".toml"))
app = create_app(config)
limits = app.topic(f"{config.kafka.app_id}.limits", key_serializer="raw", internal=True)


async def set_limits(summaries: AsyncIterable[dict[str, Any]]) -> None:
    """An ordinary Faust agent, so it delivers at least once: a limit may be sent twice."""
    async for summary in summaries:
        if summary["final"] and summary["status"] == "ok":
            limit = {
                "symbol": summary["key"],
                "as_of": summary["window_end"],
                "max_position": RISK_BUDGET / summary["upper"],
            }
            await limits.send(key=summary["key"].encode(), value=limit)


app.agent(app.topic(config.kafka.summaries, key_serializer="raw"))(set_limits)
