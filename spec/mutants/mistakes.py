"""The mistakes that are planted in an expression. Each rule gives what may stand in place of a node."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator
from typing import Any

from spec.mutants.source import Chapter
from spec.mutants.widths import TOO_NARROW

OTHER_COMPARISON = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
OTHER_OPERATOR = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.BitXor: ast.BitOr}
C_ROUNDING = {ast.FloorDiv: "c_divide", ast.RShift: "c_shift", ast.Mod: "c_remainder"}
OTHER_FUNCTION = {"any": "all", "all": "any", "max": "min", "min": "max"}
OTHER_WORDS = {
    "little": ["big"],
    "big": ["little"],
    "edge": ["constant", "reflect"],
    "reflect": ["symmetric"],
    "symmetric": ["reflect"],
    "xyz": ["xy", "xyzt", "xyzc"],
}
CAPS = {"min", "max", "minimum", "maximum"}
CLAMPS = {"clamp", "clip"}
FORGETTABLE = {"abs", "wrap", "reversed", "sorted"}
# The functions that read a field within bounds, and the place of the first bound among their arguments.
RANGED_READS = {"u8": 0, "varint": 0, "within": 1, "take": 1, "unsigned": 1, "signed": 1}
UNSIGNED_RESULTS = {"len", "abs", "bit_length", "u8", "varint", "unsigned", "read"}
LONG_ROW = 12  # of a table's row with more entries, only the first, the middle and the last are changed


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def called(node: ast.AST) -> str:
    """The name of the function or method that the node calls, if it is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", "")


def altered(node: Any, **fields: object) -> Any:
    other = copy.copy(node)
    vars(other).update(fields)
    return other


def is_number(node: ast.AST) -> bool:
    """Whether it is an integer that is written out, as `7` and `2**22 - 1` are."""
    if isinstance(node, ast.BinOp):
        return is_number(node.left) and is_number(node.right)
    if isinstance(node, ast.UnaryOp):
        return is_number(node.operand)
    return isinstance(node, ast.Constant) and type(node.value) is int


def is_zero(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and node.value == 0


def is_unsigned(chapter: Chapter, node: ast.AST) -> bool:
    """Whether one can see at a glance that it is never negative."""
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Mod | ast.Pow):
            return True
        sides = node.left, node.right
        return not isinstance(node.op, ast.Sub) and all(is_unsigned(chapter, side) for side in sides)
    if isinstance(node, ast.Name) and (function := chapter.function_of(node)):
        bindings = [n for n in ast.walk(function) if isinstance(n, ast.arg) and n.arg == node.id]
        bindings += [
            chapter.parents[n]
            for n in ast.walk(function)
            if isinstance(n, ast.Name) and n.id == node.id and isinstance(n.ctx, ast.Store)
        ]
        return bool(bindings) and all(map(binds_unsigned, bindings))
    return isinstance(node, ast.Constant) or called(node) in UNSIGNED_RESULTS


def binds_unsigned(node: ast.AST) -> bool:
    if isinstance(node, ast.For | ast.comprehension):
        return called(node.iter) == "range" and "-" not in ast.unparse(node.iter)
    return isinstance(node, ast.Assign) and called(node.value) in UNSIGNED_RESULTS


def rounding(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """A shift or a division that rounds towards zero, as C's division does."""
    if not isinstance(node, ast.BinOp) or type(node.op) not in C_ROUNDING or is_number(node):
        return
    if isinstance(node.op, ast.Mod) and "-" not in ast.unparse(node.left):
        return
    if not is_unsigned(chapter, node.left):
        yield call(C_ROUNDING[type(node.op)], node.left, node.right)


def comparisons(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """The boundary falls on the other side. A check of a length looks one way only."""
    if not isinstance(node, ast.Compare):
        return
    for place, operator in enumerate(node.ops):
        others = [OTHER_COMPARISON[type(operator)]] if type(operator) in OTHER_COMPARISON else []
        if isinstance(operator, ast.Eq) and called(chapter.parents[node]) == "require":
            is_length = "len(" in ast.unparse(node) and not is_zero(node.comparators[place])
            others = [ast.LtE, ast.GtE] if is_length else []
        for other in others:
            yield altered(node, ops=[*node.ops[:place], other(), *node.ops[place + 1 :]])


def operators(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """A wrong sign, or a forgotten factor, mask or modulus."""
    if is_number(node):
        return
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.Invert):
        yield node.operand
    if not isinstance(node, ast.BinOp):
        return
    sides = [node.left, node.right]
    if any(isinstance(side, ast.List | ast.ListComp | ast.Tuple) for side in sides):
        return
    has_number = any(map(is_number, sides))  # then the number is changed, which tests the same
    if type(node.op) in OTHER_OPERATOR and not has_number:
        yield altered(node, op=OTHER_OPERATOR[type(node.op)]())
    elif isinstance(node.op, ast.Mult | ast.BitOr) and not has_number:
        yield from sides
    elif isinstance(node.op, ast.Mod | ast.BitAnd):
        yield node.left


def conditions(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """One of several conditions is forgotten, or one of two cases."""
    if isinstance(node, ast.BoolOp):
        for value in node.values:
            rest = [other for other in node.values if other is not value]
            yield altered(node, values=rest) if len(rest) > 1 else rest[0]
    elif isinstance(node, ast.IfExp):
        yield from (node.body, node.orelse)


def calls(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """A cap is forgotten, or one end of a clamp, or a step such as `abs`."""
    if not isinstance(node, ast.Call):
        return
    name, arguments = called(node), node.args
    if name in CAPS and len(arguments) == 2:
        yield from (argument for argument in arguments if not is_number(argument))
    elif name in CLAMPS and len(arguments) >= 2:
        value, low, high = arguments if len(arguments) == 3 else (node.func.value, *arguments)
        least, most = ("at_least", "at_most") if name == "clip" else ("max", "min")
        yield from (call(least, value, low), call(most, value, high))
    elif name in FORGETTABLE and arguments:
        yield arguments[0]
    elif name in OTHER_FUNCTION:
        field = "id" if isinstance(node.func, ast.Name) else "attr"
        yield altered(node, func=altered(node.func, **{field: OTHER_FUNCTION[name]}))


def is_field_bound(chapter: Chapter, node: ast.AST) -> bool:
    read = chapter.parents[node]
    if called(read) == "take" and isinstance(read.func, ast.Attribute):  # as NumPy's, which has no bounds
        return False
    return called(read) in RANGED_READS and node in read.args[RANGED_READS[called(read)] :]


def off_by_one(node: ast.expr, step: int) -> ast.expr:
    return ast.BinOp(node, ast.Add() if step > 0 else ast.Sub(), ast.Constant(1))


def bounds(chapter: Chapter, node: ast.expr) -> Iterator[ast.expr]:
    """A field's bound that is named or worked out is off by one."""
    if is_field_bound(chapter, node) and not is_number(node):
        yield from (off_by_one(node, 1), off_by_one(node, -1))


def widths(chapter: Chapter, node: ast.expr) -> Iterator[ast.expr]:
    """A term overflows."""
    terms = TOO_NARROW.get(chapter.name)
    if terms and isinstance(node, ast.BinOp | ast.Call) and (dtype := terms.get(ast.unparse(node))):
        yield call("narrowed", node, ast.Constant(dtype))


def directions(chapter: Chapter, node: ast.expr) -> list[int]:
    """Which ways a number is off by one: both for a bound, unless another rule gives one of them."""
    parent = chapter.parents[node]
    if isinstance(parent, ast.Compare):
        place = [parent.left, *parent.comparators].index(node)
        operator = parent.ops[max(place - 1, 0)]
        downwards = (ast.Lt, ast.GtE) if place else (ast.Gt, ast.LtE)
        return [-1] if isinstance(operator, downwards) else [1]
    if isinstance(parent, ast.List | ast.Tuple) and len(parent.elts) > LONG_ROW:
        return [1] if parent.elts.index(node) in (0, len(parent.elts) // 2, len(parent.elts) - 1) else []
    is_bound = called(parent) in CAPS | CLAMPS or is_field_bound(chapter, node)
    is_named = isinstance(parent, ast.Assign) and not chapter.function_of(node)
    return [1, -1] if (is_bound or is_named) and not is_zero(node) else [1]


def is_index(chapter: Chapter, node: ast.AST) -> bool:
    """Indices are many, and a wrong one shows at once."""
    parent = chapter.parents[node]
    if isinstance(parent, ast.Slice | ast.Tuple):
        return is_index(chapter, parent)
    return isinstance(parent, ast.Subscript)


def constants(chapter: Chapter, node: ast.AST) -> Iterator[ast.expr]:
    """A number is off by one, a flag is the wrong way round, or a word such as "little" is wrong."""
    parent = chapter.parents[node]
    if is_number(node) and not is_number(parent):
        if called(parent) == "reshape" and isinstance(node, ast.UnaryOp):
            return  # NumPy takes any negative extent for -1
        if isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.Pow) and node is parent.left:
            return
        if is_index(chapter, node):
            return
        for step in directions(chapter, node):
            if any(isinstance(part, ast.BinOp) for part in ast.walk(node)):
                yield off_by_one(node, step)
            else:
                yield ast.Constant(ast.literal_eval(node) + step)
    elif isinstance(node, ast.Constant) and isinstance(node.value, bool):
        if getattr(parent, "arg", None) not in ("strict", "frozen"):
            yield ast.Constant(not node.value)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from map(ast.Constant, OTHER_WORDS.get(node.value, []))


RULES = [rounding, comparisons, operators, conditions, calls, constants, bounds, widths]
