"""Kept until its importer has moved."""

from streamboot.worker.tasks.backfill import why_rebuilt

__all__ = ["why_rebuilt"]
