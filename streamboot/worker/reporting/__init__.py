"""What a worker tells its log, its page and the other workers."""
