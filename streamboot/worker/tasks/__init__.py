"""The life of an assigned partition: opening, fetching, applying and backfilling."""
