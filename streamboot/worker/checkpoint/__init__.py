"""A partition's state in Kafka and RocksDB: fence, restore, publish and reset.

Each source partition has a transactional producer whose id is fixed by app, topic and partition.
A worker that is assigned the partition:

1. asks the group's coordinator whether it is still a member;
2. starts that producer, which fences the last owner and aborts its open transaction;
3. brings its RocksDB up to the last checkpoint in the changelog, and applies the journal. A copy
   that is over 12 hours behind is rebuilt, as it may have missed deletions;
4. reads the source from the offset stored in that checkpoint;
5. at each checkpoint, commits changed state, the new offset and all results in one transaction;
6. then writes the same state to RocksDB, and commits the group's offset.

On any Kafka error the partition drops its uncommitted work, and starts again at step 1.

Without transactions, a checkpoint sends its results first and its state second. It counts only if
its last record lands at the changelog offset that its writer expected, and recovery undoes whatever
follows the last checkpoint that counts.
"""
