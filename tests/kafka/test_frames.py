"""Replies come out whole, however the network cuts them."""

import random
from types import SimpleNamespace

from streamboot.kafka.internals.frames import Frames


def test_replies_of_any_size_in_pieces_of_any_size():
    chance, received = random.Random(0), []
    transport = SimpleNamespace(get_protocol=lambda: None, set_protocol=lambda protocol: None)
    frames = Frames(transport, received.append)
    sizes = [0, 1, 16_379, 16_380, 16_381, 100_000, 3 << 20] * 3
    replies = [chance.randbytes(size) for size in chance.sample(sizes, len(sizes))]
    stream = memoryview(b"".join(len(reply).to_bytes(4) + reply for reply in replies))
    while stream:
        room = frames.get_buffer(-1)
        size = min(len(room), len(stream), chance.choice([1, 3, 5000, 1 << 30]))
        assert size
        room[:size], stream = stream[:size], stream[size:]
        frames.buffer_updated(size)
    assert received == replies
