"""From a topic's own format to the JSON that `ingest` reads."""

from streamboot.ingest.batches import Messages
from streamboot.settings.connection import ConnectionSettings


class Decoding:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings

    async def decode(self, records: Messages) -> Messages:
        """A ConnectionError from here makes the reader wait, and fetch the same records again."""
        return records
