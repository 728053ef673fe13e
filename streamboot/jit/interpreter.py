"""A kernel as a Python function that computes what its machine code would.

The kernel's syntax tree is rewritten to use `arithmetic` and `namespaces`. It keeps its file and
line numbers, so debuggers, tracebacks and coverage show the kernel as it is written.
"""

import ast
import builtins
import inspect
import itertools
import linecache
import threading
from collections.abc import Callable, Iterable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from streamboot.jit import arithmetic, namespaces
from streamboot.jit.fingerprint import is_library

_FUNCTIONS = {
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.Pow: "power",
    ast.LShift: "shift_left",
    ast.RShift: "shift_right",
}
_LOOPS_BETWEEN_CHECKS = 512
_FLOAT = np.dtype(np.float64)
_loops = itertools.count()
_thread = threading.local()


def run(function: Any, arguments: Iterable[Any], check: Callable[[], None] = lambda: None) -> Any:
    """`check` is called now and then, and may raise to abandon the run."""
    _thread.check = check
    with np.errstate(all="ignore"):
        return arithmetic.to_python(plain(function)(*map(arithmetic.read, arguments)))


def _loop(values: Any) -> Any:
    if not next(_loops) % _LOOPS_BETWEEN_CHECKS:
        _thread.check()
    return values if type(values) is range else namespaces.items(values)


class _Casting:
    """An array or a record that takes a number too wide for it, as machine code does."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __setitem__(self, index: Any, value: Any) -> None:
        target = self._target
        try:
            target[index] = value
        except (OverflowError, ValueError):
            target[index] = arithmetic.cast(value, target[index].dtype)


def _into(target: Any) -> Any:
    return target if getattr(target, "dtype", _FLOAT) is _FLOAT else _Casting(target)


def _updated(old: Any, new: Any) -> Any:
    """`+=` and its kin change an array in place."""
    if type(old) is not np.ndarray:
        return new
    old[...] = new
    return old


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f".{name}", ast.Load()), [*arguments], [])


def _converted(table: str, value: ast.expr) -> ast.expr:
    """`table[type(it := value)](it)`, which for most types enters no Python function."""
    kind = _call("type", ast.NamedExpr(ast.Name(".it", ast.Store()), value))
    convert = ast.Subscript(ast.Name(f".{table}", ast.Load()), kind, ast.Load())
    return ast.Call(convert, [ast.Name(".it", ast.Load())], [])


class _Rewriter(ast.NodeTransformer):
    """Its own names begin with a dot, so they hide none of the kernel's."""

    def __init__(self, function: FunctionType) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        enclosed = dict(zip(code.co_freevars, (cell.cell_contents for cell in cells), strict=True))
        self._outer = function.__globals__ | enclosed
        self._local = {*code.co_varnames, *code.co_cellvars}
        self._own = {"len", "range"}  # functions whose results need no converting
        self.scope: dict[str, Any] = {f".{name}": each for name, each in _HELPERS.items()}

    def _fixed(self, node: ast.expr) -> bool:
        """Whether the compiler takes this for a constant."""
        if isinstance(node, ast.Name):
            return node.id not in self._local and (node.id in self._outer or node.id in _BUILT_IN)
        if isinstance(node, ast.Attribute):
            return self._fixed(node.value) and isinstance(self._value(node.value), ModuleType)
        leaves = (each for each in ast.walk(node) if isinstance(each, ast.expr))
        return all(isinstance(each, ast.Constant | ast.BinOp | ast.UnaryOp) for each in leaves)

    def _value(self, node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), "", "eval"), self._outer)

    def _constant(self, node: ast.expr) -> ast.expr:
        name, value = ast.unparse(node), self._value(node)
        if type(value) is float or (type(value) is int and abs(value) < 1 << 63):
            return ast.Constant(value)
        try:
            if isinstance(node, ast.Attribute) and is_library(self._value(node.value).__name__):
                value = namespaces.member(self._value(node.value), node.attr)
            elif isinstance(node, ast.Name) and name not in self._outer:
                value = namespaces.member(builtins, name)
            elif callable(value) and not hasattr(value, "_fields"):
                value = self._callee(name, value)
                self._own.add(name)
        except arithmetic.Unsupported:  # that matters only if the branch is taken
            self.scope[f".{name}"] = value
            return _call("unsupported", ast.Constant(name), ast.Name(f".{name}", ast.Load()))
        self.scope[name] = arithmetic.read(value)
        return ast.Name(name, ast.Load())

    def _callee(self, name: str, callee: Any) -> Any:
        if hasattr(callee, "in_python"):
            return callee.in_python
        function = inspect.unwrap(callee)
        if not isinstance(function, FunctionType) or is_library(function.__module__):
            return arithmetic.unsupported(name, callee)
        if not isinstance(getattr(callee, "py_func", callee), FunctionType):  # LLVM alone
            return arithmetic.unsupported(name, callee)

        def first_call(*arguments: Any, **named: Any) -> Any:
            self.scope[name] = plain(function)
            return self.scope[name](*arguments, **named)

        return first_call

    def visit(self, node: Any) -> Any:
        loads = isinstance(getattr(node, "ctx", ast.Load()), ast.Load)
        if isinstance(node, ast.Constant) and type(node.value) is not int:
            return node
        if isinstance(node, _MAYBE_FIXED) and loads and self._fixed(node):
            return ast.copy_location(self._constant(node), node)
        result = super().visit(node)
        return ast.copy_location(result, node) if isinstance(result, ast.AST) else result

    def _operation(self, left: ast.expr, op: ast.operator, right: ast.expr, *more: bool) -> Any:
        if type(op) in _FUNCTIONS:
            return _call(_FUNCTIONS[type(op)], left, right, *map(ast.Constant, more))
        if isinstance(op, ast.MatMult):
            return _call("unsupported", ast.Constant("@"), ast.BinOp(left, op, right))
        if isinstance(op, ast.BitAnd | ast.BitOr | ast.BitXor):
            return ast.BinOp(left, op, right)
        return _converted("RESULT", ast.BinOp(left, op, right))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        fixed = [*map(self._fixed, (node.left, node.right))] * isinstance(node.op, ast.Pow)
        return self._operation(self.visit(node.left), node.op, self.visit(node.right), *fixed)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert):
            return _call("invert", node.operand)
        return node if isinstance(node.op, ast.Not) else _converted("RESULT", node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load):
            return _converted("READ", node)
        return ast.Subscript(_call("into", node.value), node.slice, node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if isinstance(node.ctx, ast.Load):
            return _call("attribute", self.visit(node.value), ast.Constant(node.attr))
        return self.visit(ast.Subscript(node.value, ast.Constant(node.attr), node.ctx))

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        return node if getattr(node.func, "id", "") in self._own else _converted("READ", node)

    def visit_For(self, node: ast.For) -> Any:
        self.generic_visit(node)
        node.iter = _call("loop", node.iter)
        return node

    def visit_Assign(self, node: ast.Assign) -> Any:
        unpacks = isinstance(node.targets[0], ast.Tuple) and not isinstance(node.value, ast.Tuple)
        self.generic_visit(node)
        if unpacks and len(node.targets) == 1:
            node.value = _call("items", node.value)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return self.visit(ast.Assign([node.target], node.value)) if node.value else ast.Pass()

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        target, value = node.target, self.visit(node.value)
        if isinstance(target, ast.Name):
            old = ast.Name(target.id, ast.Load())
            return ast.Assign([target], _call("updated", old, self._operation(old, node.op, value)))
        where = self.visit(target.slice) if hasattr(target, "slice") else ast.Constant(target.attr)
        kept = {".owner": self.visit(target.value), ".index": where}
        owner, index = (ast.Name(name, ast.Load()) for name in kept)
        held = _converted("READ", ast.Subscript(owner, index, ast.Load()))
        steps = [ast.Assign([ast.Name(name, ast.Store())], each) for name, each in kept.items()]
        place = ast.Subscript(_call("into", owner), index, ast.Store())
        steps.append(ast.Assign([place], self._operation(held, node.op, value)))
        return [ast.copy_location(step, node) for step in steps]


_MAYBE_FIXED = (ast.Name, ast.Attribute, ast.Constant, ast.BinOp, ast.UnaryOp)
_BUILT_IN = vars(builtins)
_HELPERS = {
    **{name: getattr(arithmetic, name) for name in (*_FUNCTIONS.values(), "invert", "unsupported")},
    **{name: getattr(namespaces, name) for name in ("attribute", "items")},
    "READ": arithmetic.READ,
    "RESULT": arithmetic.RESULT,
    "type": type,
    "loop": _loop,
    "into": _into,
    "updated": _updated,
}


def keep_source(function: Any) -> None:
    """At import, since the file may be edited or upgraded before the kernel is called."""
    function.source_lines = linecache.getlines(function.__code__.co_filename, function.__globals__)


def _definition(function: Any) -> ast.FunctionDef:
    if not hasattr(function, "source_lines"):
        keep_source(function)
    code, lines = function.__code__, function.source_lines
    last = max(end or 0 for _, end, _, _ in code.co_positions())
    while last < len(lines) and lines[last].lstrip().startswith(tuple(")]}")):
        last += 1
    text = "".join(lines[code.co_firstlineno - 1 : last])
    # The `if` lets a nested function keep its indentation.
    header = "if 1:\n" if text[:1].isspace() else "\n"
    tree = ast.increment_lineno(ast.parse(header + text), code.co_firstlineno - 2)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            return node
    raise arithmetic.Unsupported(f"the source of {code.co_name} is missing")


@cache
def plain(function: FunctionType) -> Any:
    if hasattr(function, "in_python"):
        return function.in_python
    definition, rewriter = _definition(function), _Rewriter(function)
    rewriter.generic_visit(body := ast.Module(definition.body, []))
    definition.body, definition.decorator_list, definition.returns = body.body, [], None
    definition.args.defaults = []
    for each in ast.walk(definition.args):
        if isinstance(each, ast.arg):
            each.annotation = None
    tree = ast.fix_missing_locations(ast.Module([definition], []))
    made: dict[str, Any] = {}
    exec(compile(tree, function.__code__.co_filename, "exec"), rewriter.scope, made)
    made[definition.name].__defaults__ = function.__defaults__
    return made[definition.name]
