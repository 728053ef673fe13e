"""Keyed state, which the stages declare by name: its cache, journal, encoding and manifest.

`cache_size` is one budget for all of a worker's monitors and partitions. Past it, the series that
have gone unused for longest move to the store.

Keys outside memory have no timers. Except on a backlog, each checkpoint looks at 20,000 stored keys
in turn, divided by the window's panes, and loads those that have a window to close, are owed a
summary or have expired. Silence closes about 20,000 windows a checkpoint at most, so a feed that
stops does not fill the memory with summaries.

The journal is in the changelog, so that a recovery never needs old records of the source, which
compaction or retention may have removed.
"""
