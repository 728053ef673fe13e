"""What the formats with a schema share.

`avro`, `protobuf` and `json_schema` each need the extra of that name. Each has a function
`decoder`, from a `Schema` and a `Use` to the `Decoder` of what follows the schema's id in a record.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import msgspec

from streamboot.ingest.paths import Field

_encode = msgspec.json.Encoder(decimal_format="number").encode
_pack = msgspec.msgpack.Encoder().encode
_NON_FINITE = re.compile(rb"\xcb[\x7f\xff][\xf0-\xff]")  # how such a double starts in MessagePack


class Schema(NamedTuple):
    kind: str
    text: str
    references: Mapping[str, str]  # direct or not, by name; each after those that it needs


class Use(NamedTuple):
    """What records are decoded for."""

    as_key: bool = False
    fields: Sequence[Field] = ()
    """If any are given, the others may be left out."""

    def wanted(self, members: Collection[str]) -> Collection[str]:
        """Those of a record's members that hold the fields, or all unless each is in one."""
        holders = [{path[0] for path in each.paths if path} & {*members} for each in self.fields]
        return {*map(str, chain(*holders))} if holders and all(holders) else members


def _spelt(value: Any) -> Any:
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if kind is dict:
        return {name: _spelt(member) for name, member in value.items()}
    return list(map(_spelt, value)) if kind is list else value


def to_json(values: list[Any]) -> list[bytes]:
    """NaN and the infinities become text, since msgspec's null would pass for an absent field."""
    texts = list(map(_encode, values))
    # Far quicker than to walk the values.
    if b"null" in b"".join(texts) and _NON_FINITE.search(_pack(values)):
        return list(map(_encode, _spelt(values)))
    return texts
