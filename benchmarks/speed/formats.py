"""One tick, in each form that a benchmark's topic holds."""

import base64
import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
import msgspec
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory


class Format(NamedTuple):
    encode: Callable[[int, int, float, int], bytes]  # from key number, time, price and serial
    decode: Callable[[bytes], Any] = msgspec.json.Decoder().decode  # as a bare consumer would
    events: int = 1  # in each message


def _fields(number: int, time: int, price: float, serial: int) -> dict[str, Any]:
    prices = {"price": price, "bid": price - 0.01, "ask": price + 0.01 * (1 + serial % 3)}
    rounded = {name: round(1e4 * value) / 1e4 for name, value in prices.items()}
    return {"symbol": f"SYM{number:07}", "time": time, "size": 100 + serial % 900, **rounded}


def _flat(number: int, time: int, price: float, serial: int) -> bytes:
    form = b'{"symbol":"SYM%07d","time":%d,"price":%.4f,"size":%d,"bid":%.4f,"ask":%.4f}'
    ask = price + 0.01 * (1 + serial % 3)
    return form % (number, time, price, 100 + serial % 900, price - 0.01, ask)


def _nested(number: int, time: int, price: float, serial: int) -> bytes:
    """As exchanges send trades: in a wrapper, with the numbers as text."""
    form = (
        b'{"channel":"trades.SYM%07d","data":{"type":"trade","symbol":"SYM%07d","time":%d,'
        b'"id":%d,"price":"%.4f","size":"0.%03d","buyer_is_maker":false}}'
    )
    return form % (number, number, time, 5_000_000_000 + serial, price, serial % 1000)


def _array(number: int, time: int, price: float, serial: int) -> bytes:
    trade = b'{"symbol":"SYM%07d","time":%d,"price":%.4f,"size":%d}'
    trades = (trade % (number, time, price + at / 100, 100 + serial % 900) for at in range(2))
    return b'{"type":"trade","data":[%s]}' % b",".join(trades)


def _iso(number: int, time: int, price: float, serial: int) -> bytes:
    stamp = datetime.fromtimestamp(time / 1000, UTC).isoformat(timespec="microseconds").encode()
    form = b'{"symbol":"SYM%07d","time":"%s","price":%.4f,"size":%d}'
    return form % (number, stamp, price, 100 + serial % 900)


_TYPES = {
    "symbol": "string",
    "time": "long",
    "price": "double",
    "size": "long",
    "bid": "double",
    "ask": "double",
}
_AVRO = {
    "type": "record",
    "name": "Tick",
    "fields": [{"name": name, "type": kind} for name, kind in _TYPES.items()],
}
_AVRO_FRAME, _PARSED_AVRO = b"\0\0\0\0\1", fastavro.parse_schema(_AVRO)


def _avro(number: int, time: int, price: float, serial: int) -> bytes:
    fastavro.schemaless_writer(out := BytesIO(), _PARSED_AVRO, _fields(number, time, price, serial))
    return _AVRO_FRAME + out.getvalue()


def _proto_file() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="tick.proto", syntax="proto3")
    message = file.message_type.add(name="Tick")
    for number, (name, kind) in enumerate(_TYPES.items(), 1):
        kind = f"TYPE_{kind.replace('long', 'int64').upper()}"
        message.field.add(name=name, number=number, type=kind, label="LABEL_OPTIONAL")
    return file


_PROTO_FRAME, _PROTO = b"\0\0\0\0\2\0", _proto_file().SerializeToString()
_Tick = message_factory.GetMessageClass(
    descriptor_pool.DescriptorPool().AddSerializedFile(_PROTO).message_types_by_name["Tick"]
)

FLAT, NESTED, ISO = Format(_flat), Format(_nested), Format(_iso)
ARRAY = Format(_array, events=2)
AVRO = Format(
    _avro, lambda record: fastavro.schemaless_reader(BytesIO(record[5:]), _PARSED_AVRO, None)
)
PROTOBUF = Format(
    lambda *tick: _PROTO_FRAME + _Tick(**_fields(*tick)).SerializeToString(),
    lambda record: _Tick.FromString(record[6:]),
)


class _Schemas(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        schema = {"schema": json.dumps(_AVRO)}
        if self.path.startswith("/schemas/ids/2"):
            schema = {"schema": base64.b64encode(_PROTO).decode(), "schemaType": "PROTOBUF"}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(schema).encode())

    def log_message(self, *arguments: Any) -> None:
        pass


@contextmanager
def registry() -> Iterator[str]:
    """The address of a Schema Registry that holds the two schemas above."""
    with HTTPServer(("127.0.0.1", 0), _Schemas) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
