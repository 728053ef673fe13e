import numpy as np

START_MS = 1_700_000_000_000


def ticks(count, keys=5, seed=0, step_ms=10, jitter_ms=0):
    """Random-walk prices of several symbols, each up to `jitter_ms` out of order."""
    random = np.random.default_rng(seed)
    symbols = random.integers(keys, size=count)
    times = START_MS + step_ms * np.arange(count) + random.integers(jitter_ms + 1, size=count)
    prices, found = np.full(keys, 100.0), []
    for symbol, time, move in zip(symbols, times, random.normal(0, 1e-3, count), strict=True):
        prices[symbol] *= np.exp(move)
        found.append({"s": f"K{symbol}", "t": int(time), "p": float(prices[symbol])})
    return found


def log_returns(messages):
    """By symbol, in the order given."""
    prices = {}
    for message in messages:
        prices.setdefault(message["s"], []).append(message["p"])
    return {symbol: np.diff(np.log(series)) for symbol, series in prices.items()}
