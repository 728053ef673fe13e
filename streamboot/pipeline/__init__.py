"""From columns of events to summaries and alerts, for all keys of a partition or a file."""
