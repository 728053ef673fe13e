"""From the bytes of topics and files to columns of events, and rejects with a reason."""
