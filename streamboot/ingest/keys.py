"""Which series each event belongs to."""

import re
from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from streamboot.ingest import cells, limits, paths
from streamboot.ingest.batches import Blobs, Keys
from streamboot.ingest.cells import Texts
from streamboot.ingest.messages.envelopes import opened_key
from streamboot.ingest.messages.sharing import Sharing
from streamboot.ingest.paths import Field
from streamboot.ingest.tables import Table, is_full
from streamboot.jit import Floats
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.parts import Fields, is_quoted, parts

NO_KEY = "all"
_PART = re.compile(r"((?:[^|\\]|\\.)*+)\|", re.DOTALL)
_PLAIN = re.compile(rb"[ -z|]*").fullmatch  # text that is no JSON object


def escaped(part: str) -> str:
    return part.replace("\\", "\\\\").replace("|", "\\|")


def without_cohort(name: str) -> str:
    r"""All but the last part of a comparison's key.

    >>> without_cohort("eu|checkout|v2"), without_cohort(r"checkout|a\|b") == "checkout"
    ('eu|checkout', True)
    """
    if "\\" not in name:
        return name.rpartition("|")[0]
    return "|".join(_PART.findall(name + "|")[:-1])


def key_of(name: str) -> str:
    """`without_cohort`, as a monitor that does not compare would write it."""
    return labels(("key", "cohort"), name).get("key", without_cohort(name))


def cohort_of(name: str) -> str:
    return labels(("key", "cohort"), name[len(without_cohort(name)) :])["cohort"]


def label_names(settings: MonitorSettings) -> tuple[str, ...]:
    """What the parts of a key are called. A key of one field has no parts."""
    fields = parts(settings.key)
    if (by := settings.compare.by) is not None:
        fields = (*(fields if fields and not is_quoted(settings.key) else ["key"]), by)
    names = (part.removesuffix("?").replace("`", "") for part in fields)
    return tuple(names) if len(fields) > 1 else ()


def labels(names: Sequence[str], key: str) -> dict[str, str]:
    r"""A key's parts by name. It has none if it came from one field with a comma in its name.

    >>> labels(["host", "path"], r"a|x\|y"), labels(["city", "state"], "Paris, TX")
    ({'host': 'a', 'path': 'x|y'}, {})
    """
    found = key.split("|")
    if "\\" in key:
        found = [re.sub(r"(?s)\\(.)", r"\1", part) for part in _PART.findall(key + "|")]
    return dict(zip(names, found, strict=True)) if len(found) == len(names) else {}


def identities(texts: Keys) -> Floats:
    """A hash of each text, as a whole number from 1 to 2**53 so that it travels as a value."""
    encoded = (name.encode(errors="surrogatepass") for name in texts.names)
    digests = b"".join([blake2b(name, digest_size=8).digest() for name in encoded])
    return np.asarray((np.frombuffer(digests, "<u8") >> 11) + 1.0)[texts.codes]


def _same(name: str, table: Table) -> Texts:
    return Texts([name][: len(table)], np.zeros(len(table), np.int64))


def _field_texts(table: Table, field: Field, *, optional: bool = False) -> Texts:
    names, codes = texts = table.distinct(field)
    if is_full(names):
        return texts
    unusable = codes == names.index(None)
    for at in np.flatnonzero(unusable & table.present(field) if optional else unusable).tolist():
        table.fail(at, field, "bad_key", f"{cells.shown(table.cell(field, at))}, not a key")
    return Texts([name or "" for name in names], codes).merged()


def _joined(columns: Sequence[Texts], *, is_key: bool = False) -> Texts:
    """With `is_key`, the first column is already a key of several parts."""
    names, codes = columns[0]
    names = names if is_key else list(map(escaped, names))
    for column in columns[1:]:
        ends, count = list(map(escaped, column.names)), len(column.names)
        pairs, codes = np.unique(codes * count + column.codes, return_inverse=True)
        names = [f"{names[pair // count]}|{ends[pair % count]}" for pair in pairs.tolist()]
    return Texts(names, codes)


class KeyReader:
    """The `key` and `key_format` settings. The field `cohort` gives each key one more part."""

    def __init__(
        self,
        key: Fields,
        format: str = "auto",
        sharing: Sharing | None = None,
        cohort: str | None = None,
    ) -> None:
        self._cohort = None if cohort is None else paths.field(cohort.removesuffix("?"))
        self._cohort_may_lack = cohort is not None and cohort.endswith("?")
        self._fixed = str(key)[1:-1][: limits.KEY_CHARACTERS] if is_quoted(key) else None
        names = parts(key) if self._fixed is None else ()
        several = len(names) > 1
        self._parts = [
            (paths.field(name.removesuffix("?") if several else name), several and name[-1] == "?")
            for name in names
        ]
        self._whole = paths.field(key) if several and isinstance(key, str) else None
        self.fields = [
            *(field for field, _ in self._parts),
            *filter(None, [self._whole, self._cohort]),
        ]
        self._format, self._sharing = format, sharing or Sharing()

    def read(self, table: Table) -> Keys:
        """An event without a usable key gets a fault in the table."""
        names, codes = self._texts(table)
        if self._cohort is not None:
            cohorts = _field_texts(table, self._cohort, optional=self._cohort_may_lack)
            names, codes = _joined([Texts(names, codes), cohorts], is_key=len(self._parts) > 1)
        if max(map(len, names), default=0) > limits.KEY_CHARACTERS:
            fault = "bad_key", f"the key is past the limit of {limits.KEY_CHARACTERS} characters"
            long = np.array([len(name) > limits.KEY_CHARACTERS for name in names])
            for at in np.flatnonzero(long[codes]).tolist():
                table.faults.setdefault(at, fault)
        return Keys(names, codes)

    def _texts(self, table: Table) -> Texts:
        if self._fixed is not None:
            return _same(self._fixed, table)
        if len(self._parts) == 1:
            return _field_texts(table, self.fields[0])
        return self._several(table) if self._parts else self._of_records(table)

    def _several(self, table: Table) -> Texts:
        earlier = set(table.faults)
        names, codes = _joined([_field_texts(table, f, optional=may) for f, may in self._parts])
        if self._whole is None or not (named := table.present(self._whole)).any():
            return Texts(names, codes)
        table.pardon(named, earlier)
        whole = _field_texts(table, self._whole, optional=True)
        either = Texts(names + whole.names, np.where(named, whole.codes + len(names), codes))
        return either.merged().select(slice(None))

    def _of_records(self, table: Table) -> Texts:
        if (keys := table.batch.keys) is None:
            return _same(NO_KEY, table)
        texts = self._sharing.once(table.batch, self._format, lambda: self._distinct(keys))
        names, codes = texts.select(table.rows)
        if is_full(names):
            return Texts(names, codes)
        for at in np.flatnonzero(codes == names.index(None)).tolist():
            detail = f"the key has {keys.lengths[table.rows[at]]} bytes, so it is not an integer"
            table.faults.setdefault(at, ("bad_key", detail))
        return Texts([name or "" for name in names], codes).merged()

    def _text(self, key: bytes | None) -> str | None:
        if key and self._format == "auto":
            key = opened_key(key)
        if key is None:
            return NO_KEY
        if self._format == "integer":
            return str(int.from_bytes(key, signed=True)) if len(key) in (1, 2, 4, 8) else None
        if self._format == "text":
            return key.decode(errors="backslashreplace")
        return cells.bytes_text(key)

    def _distinct(self, keys: Blobs) -> Texts:
        distinct, codes = Texts.of(keys.tolist())
        if self._format != "integer" and None not in distinct and _PLAIN(b"".join(distinct)):
            return Texts(list(map(bytes.decode, distinct)), codes)
        return Texts(list(map(self._text, distinct)), codes).merged()
