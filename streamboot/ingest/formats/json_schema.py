"""JSON Schema. Its records are JSON already, and the producer has validated them.

Only Kafka Connect's times and decimals need work, since the schema alone says what they are.
"""

import json

from msgspec.json import decode, encode

from streamboot.ingest.formats import Decoder
from streamboot.ingest.formats.schemas import Schema, Use
from streamboot.ingest.messages.envelopes import converter


def decoder(schema: Schema, use: Use) -> Decoder:
    if use.as_key or not (convert := converter(json.loads(schema.text))):
        return list
    return lambda payloads: [encode(convert(decode(each))) for each in payloads]
