"""Events that wait out `grace`: one skew heap per series, all in a shared pool of nodes."""

from typing import NamedTuple

import numpy as np

from streamboot.jit import Floats, Ints, compiled

NIL = 0
DUE, ARRIVAL, TIME, _LEFT, _RIGHT = range(5)
_LAST = TIME  # of NIL: the last node that has ever been used


class Pool(NamedTuple):
    """Node 0 is NIL, and heads the list of freed nodes. Those never used take no memory."""

    roots: Ints
    nodes: Ints
    values: Floats

    @classmethod
    def empty(cls, roots: Ints, width: int) -> "Pool":
        return cls(roots, np.zeros((1, 5), np.int64), np.zeros((1, width)))

    @property
    def used(self) -> int:
        return int(self.nodes[NIL, ARRIVAL])

    def with_room(self, more: int) -> "Pool":
        """This pool, or a larger copy if it lacks `more` free nodes."""
        old = len(self.nodes)
        if self.used + more < old:
            return self
        size, touched = old + max(more, old // 2), self.nodes[NIL, _LAST] + 1
        nodes, values = np.empty((size, 5), np.int64), np.empty((size, self.values.shape[1]))
        nodes[:touched], values[:touched] = self.nodes[:touched], self.values[:touched]
        return Pool(self.roots, nodes, values)


@compiled
def _meld(nodes: Ints, a: int, b: int) -> int:
    root = tail = NIL
    while a != NIL and b != NIL:
        if (nodes[b, DUE], nodes[b, ARRIVAL]) < (nodes[a, DUE], nodes[a, ARRIVAL]):
            a, b = b, a
        if tail == NIL:
            root = a
        else:
            nodes[tail, _LEFT] = a
        tail, a = a, nodes[a, _RIGHT]
        nodes[tail, _RIGHT] = nodes[tail, _LEFT]
    if tail == NIL:
        return a + b
    nodes[tail, _LEFT] = a + b
    return root


@compiled
def push(pool: Pool, slot: int, due: int, arrival: int, time: int, values: Floats) -> None:
    nodes = pool.nodes
    node = nodes[NIL, _LEFT]
    if node == NIL:
        node = nodes[NIL, _LAST] = nodes[NIL, _LAST] + 1
    else:
        nodes[NIL, _LEFT] = nodes[node, _LEFT]
    nodes[NIL, ARRIVAL] += 1
    nodes[node, DUE], nodes[node, ARRIVAL], nodes[node, TIME] = due, arrival, time
    nodes[node, _LEFT] = nodes[node, _RIGHT] = NIL
    for i in range(len(values)):
        pool.values[node, i] = values[i]
    pool.roots[slot] = _meld(nodes, pool.roots[slot], node)


@compiled
def pop(pool: Pool, slot: int) -> int:
    """Free a series' first node. Its contents stay readable until the next push."""
    nodes, node = pool.nodes, pool.roots[slot]
    pool.roots[slot] = _meld(nodes, nodes[node, _LEFT], nodes[node, _RIGHT])
    nodes[node, _LEFT] = nodes[NIL, _LEFT]
    nodes[NIL, _LEFT] = node
    nodes[NIL, ARRIVAL] -= 1
    return int(node)


@compiled
def members(pool: Pool, slots: Ints, count: int) -> Ints:
    """The `count` nodes of some series: one series after another, each in no particular order."""
    found, at, end = np.empty(count, np.int64), 0, 0
    for slot in slots:
        found[end], end = pool.roots[slot], end + 1
        while at < end:
            for side in (_LEFT, _RIGHT):
                if pool.nodes[found[at], side] != NIL:
                    found[end], end = pool.nodes[found[at], side], end + 1
            at += 1
    return found


@compiled
def refill(pool: Pool, slots: Ints, stamps: Ints, values: Floats) -> None:
    for at, slot in enumerate(slots):
        push(pool, slot, stamps[at, DUE], stamps[at, ARRIVAL], stamps[at, TIME], values[at])


@compiled
def discard(pool: Pool, slots: Ints) -> None:
    for slot in slots:
        while pool.roots[slot] != NIL:
            pop(pool, slot)
