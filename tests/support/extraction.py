"""Extracting events from messages written out in a test."""

import json
from types import SimpleNamespace

import numpy as np

from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.extract import Extractor
from streamboot.settings import MonitorSettings


def batch_of(messages, keys=None):
    """Bytes and None go as they are, and anything else as JSON."""
    values = [m if m is None or type(m) is bytes else json.dumps(m).encode() for m in messages]
    return Messages(Blobs.of(values), np.arange(len(values)), keys=keys and Blobs.of(keys))


def extract_batches(batches, **settings):
    extractor = Extractor(MonitorSettings(**settings))
    found = SimpleNamespace(keys=[], times=[], values=[], offsets=[], rejects=[], filtered=0)
    for batch in batches:
        events, rejects, filtered = extractor.extract(batch)
        found.keys += events.keys
        found.times += events.times.tolist()
        found.values += events.values[:, 0].tolist()
        found.offsets += batch.offsets[events.rows].tolist()
        found.rejects += rejects
        found.filtered += filtered
    found.reasons = [reject.reason for reject in found.rejects]
    return found


def extract(*messages, keys=None, **settings):
    return extract_batches([batch_of(messages, keys)], **settings)
