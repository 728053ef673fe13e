"""Compiling and caching kernels, and the array types that they take."""

from streamboot.jit.kernels import compiled, inlined, instruction, pinned, shortcut
from streamboot.jit.types import Flags, Floats, Ints, Octets, Singles, Struct, Structs

__all__ = [
    "Flags",
    "Floats",
    "Ints",
    "Octets",
    "Singles",
    "Struct",
    "Structs",
    "compiled",
    "inlined",
    "instruction",
    "pinned",
    "shortcut",
]
