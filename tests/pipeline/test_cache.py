from tests.support.timeline import Timeline


def test_batches_shrink_only_once_the_keys_overflow_the_cache():
    line = Timeline()
    capacity, usual = line.pipeline.monitors[0].cache.capacity, line.pipeline.appetite
    line.send(*[(f"key{index}", 1, index) for index in range(capacity)])
    assert line.pipeline.appetite == usual > capacity
    line.send(("one more", 1, 0))
    assert 0 < line.pipeline.appetite < capacity
