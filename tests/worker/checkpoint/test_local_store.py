import time

from streamboot.worker.checkpoint import local_store
from streamboot.worker.checkpoint.local_store import LocalStore, Scratch, Sync


def test_a_scan_gives_every_record_and_does_not_keep_the_database_open(tmp_path):
    store = LocalStore(Scratch(tmp_path), 0)
    store.open()
    records = [(b"m\0h%04d" % number, b"%d" % number) for number in range(1300)]
    store.write([*records, (b"m\0m", b"x"), (b"n\0h", b"y")], Sync("", 0, time.time()))
    assert (list(store.scan(b"m\0h")), store.monitors()) == (records, {"m", "n"})
    unfinished = store.scan(b"m\0h")
    next(unfinished)
    store.wipe()
    store.open()  # RocksDB would refuse, had the process still the lock
    assert store.monitors() == set()
    store.close()


def test_small_writes_to_many_partitions_are_not_flushed_to_disk(tmp_path):
    local_store._shared_write_buffers.cache_clear()  # other tests' databases may have filled it
    table = Scratch(tmp_path)
    stores = [LocalStore(table, number) for number in range(60)]
    for store in stores:
        store.open()
    for key in (b"a", b"b", b"c"):
        for store in stores:
            store.write([(key, bytes(3000))], Sync("", 0, 0.0))
    held = "rocksdb.num-entries-active-mem-table"
    counts = {database.property_int_value(held) for database in table.databases.values()}
    for store in stores:
        store.close()
    assert counts == {6}
