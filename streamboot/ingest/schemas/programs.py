"""A schema as a short program, which turns its records into JSON.

The machine in `transcoding` has one register, `value`, and a second that `HOLD` copies it to.
A program need not understand every record: at `FAIL`, or at any doubt, the record is left to the
format's own library, which also words the error if there is one.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from streamboot.jit import Ints, Octets

# Reading into the register
VARINT = 0
ZIGZAG = 1  # a varint that holds a signed number
FIXED = 2  # `a` bytes, little-endian; signed if `b`
UNSCALED = 3  # `value` bytes, big-endian and signed
SET = 4  # to `a`
HOLD = 5
MULTIPLY_ADD = 6  # held × `a` + value
# Writing
TEXT = 7  # the program's text from `a` to `b`
CLOSE = 8  # the bracket `a`, in place of the comma after the last member
INTEGER = 9
REAL = 10  # from its bits; `a` is its size in bytes
SECONDS = 11  # held + value / 10⁹
DECIMAL = 12  # held / 10^value
DATE = 13  # from days since 1970
STRING = 14  # the next `value` bytes
BASE64 = 15  # likewise
# Control. `b` is where to jump.
JUMP = 16
IF_VALUE = 17  # go on if it is `a`, or else jump
IF_TAG = 18  # go on if the next varint is `a`, which is consumed; or else jump
IF_MORE = 19  # go on if the message has bytes left, or else jump
IF_ITEM = 20  # go on if Avro's array at depth `a` has another item, or else jump
REQUIRE = 21  # that `a` <= value <= `b`
ENTER = 22  # a message of `value` bytes, at depth `a`
LEAVE = 23  # the message at depth `a`, which must be used up
RESET = 24  # counter `a`
ONCE = 25  # since counter `a` was reset
REWIND = 26
DONE = 27
FAIL = 28

INT32 = (-(2**31), 2**31 - 1)
DEPTH = 32
COUNTERS = 256  # one for each depth, and the rest for Protobuf's oneofs
_MOST_STEPS = 20_000  # types are written out at each use, which can multiply them without end


class Program(NamedTuple):
    steps: Ints  # operation, a, b
    text: Octets


class Builder:
    def __init__(self) -> None:
        self._steps: list[list[int]] = []
        self._text = bytearray()
        self._target = 0

    @property
    def full(self) -> bool:
        return len(self._steps) > _MOST_STEPS

    def add(self, operation: int, a: int = 0, b: int = 0) -> list[int]:
        self._steps.append([operation, a, b])
        return self._steps[-1]

    def extend(self, steps: Iterable[tuple[int, ...]]) -> None:
        for step in steps:
            self.add(*step)

    def write(self, text: bytes) -> None:
        if len(self._steps) == self._target or self._steps[-1][0] != TEXT:
            self.add(TEXT, len(self._text))
        self._text += text
        self._steps[-1][2] = len(self._text)

    def land(self, *jumps: list[int]) -> int:
        """Have these jumps lead to the next step, and return its place."""
        self._target = len(self._steps)
        for jump in jumps:
            jump[2] = self._target
        return self._target

    @contextmanager
    def when(self, test: int, a: int = 0, exits: list[list[int]] | None = None) -> Iterator[None]:
        """With `exits`, the block ends in a jump, which is added there for the caller to land."""
        otherwise = self.add(test, a)
        yield
        if exits is not None:
            exits.append(self.add(JUMP))
        self.land(otherwise)

    @contextmanager
    def repeat(self, test: int, a: int = 0) -> Iterator[None]:
        """The block writes one member of an array or an object."""
        start = self.land()
        with self.when(test, a):
            yield
            self.write(b",")
            self.add(JUMP, 0, start)

    @contextmanager
    def brackets(self, pair: bytes) -> Iterator[None]:
        self.write(pair[:1])
        yield
        self.add(CLOSE, pair[1])

    def truth(self) -> None:
        exits: list[list[int]] = []
        with self.when(IF_VALUE, 0, exits):
            self.write(b"false")
        self.write(b"true")
        self.land(*exits)

    def program(self) -> Program:
        return Program(np.array(self._steps, np.int64), np.array(self._text, np.uint8))
