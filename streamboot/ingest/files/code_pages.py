"""Files that are not UTF-8, and do not say what they are."""

from collections.abc import Callable, Iterable, Iterator

from streamboot.errors import SettingsError
from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.messages.documents import whole
from streamboot.settings.charsets import UnknownCodePageError, decode_unmarked

_GUESSED = "the file is not UTF-8, so it is read as cp1252; if it is not, set --encoding"
_UNKNOWN = (
    "is not UTF-8; name the file's code page with --encoding, such as cp1251, gbk, cp932 or cp949"
)


def decoded(blocks: Iterable[bytes], line: int, notify: Callable[[str], None]) -> Iterator[str]:
    """A table's text."""
    said = False
    for block in blocks:
        try:
            text, guessed = decode_unmarked(block)
        except UnknownCodePageError as error:
            raise SettingsError(f"line {line + error.line} {_UNKNOWN}") from None
        if guessed and not said:
            notify(_GUESSED)
        said, line = said or guessed, line + block.count(b"\n")
        yield text


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def recoded(batches: Iterable[Messages], notify: Callable[[str], None]) -> Iterator[Messages]:
    """JSON messages in UTF-8. Each stands alone, so one that cannot be read is only rejected."""
    said: set[str] = set()

    def recode(message: bytes | None, line: int) -> bytes | None:
        if (
            message is None
            or _is_utf8(message)
            or whole(message.decode("latin-1").encode()) is None
        ):
            return message
        try:
            message, kind, remark = decode_unmarked(message)[0].encode(), _GUESSED, _GUESSED
        except UnknownCodePageError:
            kind, remark = _UNKNOWN, f"line {line} {_UNKNOWN}"
        if kind not in said:
            said.add(kind)
            notify(remark)
        return message

    for batch in batches:
        if not _is_utf8(batch.values.data):
            batch.values = Blobs.of([*map(recode, batch.values.tolist(), batch.offsets.tolist())])
        yield batch
