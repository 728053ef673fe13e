"""Series stored in format version 1, which are converted as they are loaded.

There, a head was fixed fields and then the moments of the open block. The chains' weights had a
record of their own, and every pane was folded.
"""

import numpy as np

from streamboot.bootstrap.moments import COUNT
from streamboot.jit import Ints
from streamboot.jit.ragged import Ragged
from streamboot.series.arena import FOLDED
from streamboot.series.engine import Engine
from streamboot.series.panes import fold_block
from streamboot.series.stored.buffers import Pieces, fill_buffers
from streamboot.state.names import FOLDED_PANE, VERSION_1_WEIGHTS, part_name
from streamboot.state.sections import FIXED_TAGS, damaged, join_sections, rows_like
from streamboot.state.store import Store


def upgraded_heads(engine: Engine, heads: list[bytes]) -> list[bytes]:
    """Heads of any version, with those of version 1 cut into sections."""
    if not (rows := [row for row, head in enumerate(heads) if head[:1] == b"\1"]):
        return heads
    widths = {
        "series": 120,
        "mark": 40,
        "interval": 64,
        "version 2 alerts": 104,
        "carried": 16 * engine.inputs,
        "version 1 block": 8 * engine.plan.moments,
    }
    old, start, sections = Ragged.of([heads[row] for row in rows]), 1, {}
    if (old.lengths != 1 + sum(widths.values())).any():
        raise damaged("a stored head of version 1 has the wrong size")
    for section, width in widths.items():
        sections[section] = Ragged(old.data, old.starts + start, np.full(len(rows), width))
        start += width
    new = dict(zip(rows, join_sections(len(rows), sections, FIXED_TAGS), strict=True))
    return [new.get(row, head) for row, head in enumerate(heads)]


def _padded(record: bytes) -> bytes:
    return record[1:] + bytes(-(len(record) - 1) % 8)


def load_version_1(
    engine: Engine, store: Store, prefix: bytes, keys: list[str], slots: Ints, blocks: Ragged
) -> Ints:
    """Fill the buffers of series whose other fields are loaded, and fold their open blocks.

    The chains cross a block with the draw that version 1 would have used, so they go on unchanged.
    The series must be saved before the next checkpoint, as this deletes their old weights.
    Returns which records each pane has.
    """
    plan, series = engine.plan, engine.state.series
    rings = range(plan.panes)
    panes = store.get([part_name(prefix, FOLDED_PANE, key, r) for key in keys for r in rings])
    present = np.array([pane is not None for pane in panes]).reshape(len(keys), -1)
    rows, found = np.nonzero(present)
    headers = Ragged.of_rows(np.column_stack([found, np.zeros(len(found))])).tolist()
    contents = [a + _padded(b) for a, b in zip(headers, filter(None, panes), strict=True)]
    names = [prefix + VERSION_1_WEIGHTS + key.encode() for key in keys]
    stored = store.get(names)
    weights = [
        _padded(record) if record and has_panes else b""
        for record, has_panes in zip(stored, map(any, present), strict=True)
    ]
    pieces = Pieces(rows, np.full(len(rows), FOLDED), found, Ragged.of(contents))
    fill_buffers(engine, slots, Ragged.of(weights), Ragged.of([b""] * len(keys)), pieces)
    for slot, block in zip(
        slots.tolist(), rows_like(np.empty((0, plan.moments)), blocks), strict=True
    ):
        if block[COUNT]:
            engine.make_room(2 * (plan.weight_words + (plan.panes + 1) * plan.pane_words))
            series["tail"][slot], ring = block[COUNT], float(series["pane"][slot] % plan.panes)
            fold_block(plan, engine.statistic.basis, engine.state, slot, ring, block)
    store.put({name: None for name, record in zip(names, stored, strict=True) if record})
    return np.asarray(present << FOLDED)
