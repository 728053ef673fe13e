"""numba's dispatchers, with their machine code kept in the store."""

from functools import cache
from types import FunctionType
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from streamboot.jit import fingerprint, progress, store

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_MOST_INLINED = 1100  # bytecode instructions, in a kernel and all that it calls

Kinds = tuple[Any, ...]
"""numba's types of a call's arguments."""


@cache
def names_reached(function: FunctionType) -> list[str]:
    return [f"{each.__module__}.{each.__name__}" for each in fingerprint.reached_from(function)]


class Stored(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any, **options: bool) -> None:
        super().__init__(function, targetoptions={"nopython": True, **OPTIONS, **options})

    def file_name(self, kinds: Kinds) -> str:
        code, types = fingerprint.of_function(self.py_func), [*map(fingerprint.of_type, kinds)]
        if self.py_func.__closure__:  # machine code is linked by name, which closures share
            self.py_func.__qualname__ = f"{self.py_func.__name__}_{code}"
        options = self.targetoptions, _MOST_INLINED
        key = fingerprint.digest(self.py_func.__module__, code, types, options)
        return f"{self.py_func.__name__}-{key}"

    def load(self, kinds: Kinds) -> bool:
        """Whether there is machine code for these types, in memory or in the store."""
        with global_compiler_lock:
            if kinds not in self.overloads and (result := store.load(self.file_name(kinds))):
                self.targetctx.insert_user_function(
                    result.entry_point, result.fndesc, [result.library]
                )
                self.add_overload(result)
        return kinds in self.overloads

    def machine_code(self, kinds: Kinds) -> Any:
        """Compiled here and now, if need be."""
        with global_compiler_lock:
            if not self.load(kinds):
                progress.expect(names_reached(self.py_func))
                progress.report()
                with store.locked(name := self.file_name(kinds)):
                    if not self.load(kinds):
                        super().compile(kinds)
                        store.save(name, self.overloads[kinds])
        progress.finish(names_reached(self.py_func))
        return self.overloads[kinds].entry_point


class Callee(Stored):
    """Takes the calls from other kernels. It leaves out the costly wrapper for Python."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, no_cpython_wrapper=True)

    def compile(self, kinds: Kinds) -> Any:
        """A small kernel is inlined, which LLVM would seldom choose to do.

        numba passes each field of a tuple, and of each array in it, as an argument of its own.
        Passing those hundreds takes longer than a small kernel's work.
        """
        reached = fingerprint.reached_from(self.py_func)
        size = sum(sum(map(bool, each.__code__.co_code[::2])) for each in reached)  # 0 is padding
        self.targetoptions["forceinline"] = size <= _MOST_INLINED
        return self.machine_code(kinds)

    def get_call_template(self, kinds: Kinds, named: dict[str, Any]) -> Any:
        """numba would compile a kernel anew for each constant that it is given."""
        general = numba.types.unliteral
        named = {name: general(kind) for name, kind in named.items()}
        return super().get_call_template((*map(general, kinds),), named)
