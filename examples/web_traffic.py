"""Five days of requests to three services, with a daily cycle and three incidents.

python examples/web_traffic.py    # writes requests.csv and incidents.csv
"""

from pathlib import Path

import numpy as np

START, HOUR, DAY = 1_709_510_400, 3600, 86_400
SERVICES = {"search": 0.6, "checkout": 0.4, "login": 0.3}  # requests a second
INCIDENTS = [  # service, start, length, factor on its latency, share that fails
    ("search", 3 * DAY + 10 * HOUR, HOUR, 2.0, 0.001),
    ("checkout", 3 * DAY + 17 * HOUR, HOUR // 3, 1.0, 0.2),
    ("login", 4 * DAY + 13 * HOUR, 2 * HOUR, 1.6, 0.001),
]


def main() -> None:
    random, rows = np.random.default_rng(0), []
    load = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(5 * DAY) / DAY - 0.6))
    for service, pace in SERVICES.items():
        seconds = np.repeat(np.arange(len(load)), random.poisson(pace * load))
        latency = 60 * (0.65 + 0.35 * load[seconds]) * random.lognormal(0, 0.35, len(seconds))
        latency[seconds % DAY // HOUR == 2] *= 2  # a nightly job
        failing = np.full(len(seconds), 0.001)
        for _, start, length, factor, share in (each for each in INCIDENTS if each[0] == service):
            during = (seconds >= start) & (seconds < start + length)
            latency[during] *= factor
            failing[during] = share
        statuses = np.where(random.random(len(seconds)) < failing, 500, 200)
        columns = zip(seconds.tolist(), latency.tolist(), statuses.tolist(), strict=True)
        rows += [f"{START + time},{service},{ms:.1f},{status}\n" for time, ms, status in columns]
    Path("requests.csv").write_text("time,service,latency_ms,status\n" + "".join(sorted(rows)))
    known = (f"{key},{START + at},{START + at + length}\n" for key, at, length, *_ in INCIDENTS)
    Path("incidents.csv").write_text("key,start,end\n" + "".join(known))


if __name__ == "__main__":
    main()
