"""Four trading days in three symbols, with a wild opening each day and one storm.

python examples/trades.py    # writes trades.csv and incidents.csv
"""

from pathlib import Path

import numpy as np

FIRST_OPENING, HOUR, DAY = 1_709_562_600, 3600, 86_400  # 9:30 in New York, on a Monday
SESSION, TRADING_YEAR = 23_400, 252 * 23_400
SYMBOLS = {"ACME": (125.0, 0.2), "BOLT": (48.0, 0.3), "CRUX": (310.0, 0.4)}  # price, volatility
STORMY, STORM_START, STORM_LENGTH, STORM_FACTOR = "BOLT", 3 * DAY + 3 * HOUR, HOUR // 2, 3


def main() -> None:
    random, rows = np.random.default_rng(0), []
    seconds = (DAY * np.arange(4)[:, None] + np.arange(SESSION)).ravel()
    usual = 1 + 2 * np.exp(-(seconds % DAY) / 1200)
    storm = (seconds >= STORM_START) & (seconds < STORM_START + STORM_LENGTH)
    for symbol, (first, volatility) in SYMBOLS.items():
        size = volatility * usual * np.where(storm & (symbol == STORMY), STORM_FACTOR, 1)
        middle = first * np.exp(np.cumsum(random.normal(0, size / np.sqrt(TRADING_YEAR))))
        prices = middle * (1 + 2e-4 * random.choice([-1, 1], len(middle)))  # the bid or the ask
        traded = random.random(len(seconds)) < 0.8
        trades = zip(seconds[traded].tolist(), prices[traded].tolist(), strict=True)
        rows += [f"{FIRST_OPENING + time},{symbol},{price:.2f}\n" for time, price in trades]
    Path("trades.csv").write_text("time,symbol,price\n" + "".join(sorted(rows)))
    start = FIRST_OPENING + STORM_START
    Path("incidents.csv").write_text(f"key,start,end\n{STORMY},{start},{start + STORM_LENGTH}\n")


if __name__ == "__main__":
    main()
