"""Normal draws that are a pure function of a stream number and a position in it.

With no generator state to store, a worker that restarts draws what it would have drawn anyway.
"""

import hashlib
import inspect
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streamboot.jit import Floats, compiled, shortcut
from streamboot.jit.borrowing import scratch

# Inversion by table: 16 random bits pick one of 65,536 equally likely quantiles. The distribution
# function is within 1e-5 of the normal's, and a draw costs about a nanosecond.
_QUANTILES = ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
_QUANTILES = (_QUANTILES / _QUANTILES.std()).astype(np.float32)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def streams_for(seed: int, monitor: str, keys: Iterable[str]) -> NDArray[np.uint64]:
    """The number of each series' stream of draws."""
    prefix = f"{seed}\0{monitor}\0".encode("utf-8", "surrogatepass")
    begin, digests = hashlib.blake2b(prefix, digest_size=8).copy, []
    for key in keys:
        (hashed := begin()).update(key.encode("utf-8", "surrogatepass"))
        digests.append(hashed.digest())
    return np.frombuffer(bytearray().join(digests), "<u8")


@compiled
def _splitmix64(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def normals(stream: np.uint64, position: int, draws: Floats) -> None:
    """Write standard normals, independent of those for any other stream or position."""
    state = _splitmix64(stream + _splitmix64(np.uint64(position) + _GOLDEN))
    words = scratch(((len(draws) + 3) // 4,)).view(np.uint64)
    for at in range(len(words)):
        words[at] = _splitmix64(state + _GOLDEN * np.uint64(at + 1))
    bits = words.view(np.uint16)
    for at in range(len(draws)):
        draws[at] = _QUANTILES[bits[at]]


@shortcut(normals)
def _normals_at_once(stream: np.uint64, position: int, draws: Floats) -> None:
    mix = inspect.unwrap(_splitmix64)
    state = mix(np.uint64(stream) + mix(np.uint64(int(position) % 2**64) + _GOLDEN))
    words = mix(state + _GOLDEN * np.arange(1, (len(draws) + 7) // 4, dtype=np.uint64))
    draws[:] = _QUANTILES[words.view(np.uint16)[: len(draws)]]
