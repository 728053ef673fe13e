"""Why a summary is not `ok`, in one word. Stored state holds their numbers, so add at the end."""

REASONS = (
    None,
    "few",  # warming_up: fewer values than min_n
    "constant",  # degenerate: the values do not vary
    "empty",  # degenerate: a rate's window had no event
    "undefined",  # degenerate: the statistic has no value, as when it divides by zero
    "dependent",  # unreliable: the values stay dependent for longer than the window can measure
    "tail",  # unreliable: too few values lie beyond the quantile
    "dominated",  # unreliable: a few values make most of the estimate
    "bounce",  # unreliable: bid-ask bounce is a large part of the volatility
    "mixed",  # unreliable: the key holds the readings of several counters
    "baseline",  # warming_up: a comparison's window has no value of the baseline
    "split",  # unreliable: some of the window's events are in another partition
    "rejects",  # unreliable: enough of the window's events were rejected to move the estimate
    "buckets",  # unreliable: the quantile may lie in a histogram's open bucket
)
FEW, CONSTANT, EMPTY, UNDEFINED, DEPENDENT, TAIL, DOMINATED, BOUNCE, MIXED, BASELINE = range(1, 11)
SPLIT, REJECTS, BUCKETS = range(11, 14)
