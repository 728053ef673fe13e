"""agents/slo.toml on six days of four services."""

import numpy as np

from tests.support.commands import replay
from tests.support.machine import ROOT

START, HOUR, DAY = 1_709_510_400, 3600, 86_400


def test_an_outage_pages_a_leak_makes_a_ticket_and_a_quiet_service_does_neither(tmp_path):
    random, rows = np.random.default_rng(0), []
    outage = 5.5 * DAY
    failing = {
        "down": lambda t: np.where((t >= outage) & (t < outage + 900), 1, 0.0002),
        "leaky": lambda t: np.where(t >= 3 * DAY, 0.005, 0.0002),
        "healthy": lambda t: 0.0002,
        "quiet": lambda t: 0.0002,
    }
    for service, chance in failing.items():
        times = np.sort(random.uniform(0, 6 * DAY, 6000 if service == "quiet" else 100_000))
        failed = random.random(len(times)) < chance(times)
        failed[3000] = True  # over 1.44% of the quiet service's hour
        rows += zip(
            times.tolist(), [service] * len(times), (200 + 300 * failed).tolist(), strict=True
        )
    file = tmp_path / "requests.csv"
    file.write_text(
        "time,service,status\n" + "".join(f"{START + t},{k},{s}\n" for t, k, s in sorted(rows))
    )

    alerts = replay(file, "--config", ROOT / "agents/slo.toml", "--alerts")
    fired = [a for a in alerts if a["state"] == "firing" and a["cause"] == "threshold"]
    assert sorted((a["monitor"], a["key"], a["severity"]) for a in fired) == [
        ("fast_burn", "down", "critical"),
        ("fast_burn_overall", "all", "critical"),
        ("slow_burn", "down", "warning"),
        ("slow_burn", "leaky", "warning"),
        ("slow_burn_overall", "all", "warning"),
    ]
    paged = next(a["time"] for a in fired if a["monitor"] == "fast_burn")
    assert "2024-03-09T12:01" <= paged[:16] <= "2024-03-09T12:02"
