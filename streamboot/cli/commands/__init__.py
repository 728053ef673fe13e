"""One module a command, named after it. Heavy imports wait until it runs, for quick help."""
