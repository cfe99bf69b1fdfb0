"""The mistakes that are planted among statements: a step is left out, or is taken too late."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from functools import cache

from spec.mutants.mistakes import called
from spec.mutants.source import Chapter, Decoder

CHANGING_METHODS = {"append", "extend", "insert", "pop", "popleft", "remove"}


def is_check(step: ast.stmt) -> bool:
    return isinstance(step, ast.Expr) and called(step.value) == "require"


def can_be_left_out(step: ast.stmt) -> bool:
    """A plain assignment cannot: its name would be missing."""
    if isinstance(step, ast.Assign):
        return isinstance(step.targets[0], ast.Subscript)
    return isinstance(step, ast.Expr | ast.AugAssign | ast.If | ast.Break | ast.Continue | ast.Raise)


@cache
def stateful_functions(decoder: Decoder) -> set[str]:
    """The names of the functions that change an object, as those do that read from a stream."""
    trees = [chapter.tree for chapter in decoder.chapters.values()]
    functions = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    names = CHANGING_METHODS | {f.name for f in functions if any("." in name for name in written(f))}
    callees = [(function.name, set(map(called, ast.walk(function)))) for function in functions]
    while more := {name for name, inner in callees if inner & (names - {"append", "extend"})} - names:
        names |= more
    return names


def variables(node: ast.AST) -> set[str]:
    """The variables and attributes in it, as `x` and `self.x`."""
    if isinstance(node, ast.Name | ast.Attribute) and not isinstance(getattr(node, "value", None), ast.Call):
        return {ast.unparse(node)}
    if isinstance(node, ast.Call):
        owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
        return set().union(*map(variables, [*owner, *node.args, *node.keywords]))
    return set().union(*map(variables, ast.iter_child_nodes(node)))


def written(step: ast.AST) -> set[str]:
    """The variables that it assigns to, wholly or in part. Those of loops do not count."""
    names = set()
    for node in ast.walk(step):
        if isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                for part in target.elts if isinstance(target, ast.Tuple) else [target]:
                    while isinstance(part, ast.Subscript):
                        part = part.value
                    names |= variables(part)
    return names


def streams(step: ast.stmt, stateful: set[str]) -> set[str]:
    """The objects that it changes by a call: a method's owner, or a function's first argument."""
    names = set()
    for node in ast.walk(step):
        if isinstance(node, ast.Call) and called(node) in stateful:
            owners = [node.func.value] if isinstance(node.func, ast.Attribute) else node.args[:1]
            names.update(map(ast.unparse, owners))
    return names


def known_before(chapter: Chapter, step: ast.stmt) -> set[str]:
    """The variables that have a value before the step."""
    function = chapter.function_of(step)
    names = {node.arg for node in ast.walk(function) if isinstance(node, ast.arg)}
    for node in ast.walk(function):
        if isinstance(node, ast.Name | ast.Attribute) and node.lineno < step.lineno:
            names.add(ast.unparse(node))
    if function.name != "__init__":
        names |= {name for name in variables(step) if "." in name}
    return names


def overtakers(chapter: Chapter, step: ast.stmt, stateful: set[str]) -> Iterator[ast.stmt]:
    """The next step that touches the same data, if it could as well come first."""
    blocks = [value for _, value in ast.iter_fields(chapter.parents[step]) if isinstance(value, list)]
    block = next(block for block in blocks if step in block)
    if is_check(step) or isinstance(step, ast.FunctionDef):
        return
    defined = written(step) - known_before(chapter, step)
    for later in block[block.index(step) + 1 :]:
        if isinstance(later, ast.Return) or defined & {name.split(".")[0] for name in variables(later)}:
            return
        if defined & variables(later) or called(getattr(later, "value", later)) == "finish":
            return
        shared = written(step) & variables(later) | written(later) & variables(step)
        if not is_check(later) and (shared or streams(step, stateful) & streams(later, stateful)):
            if not (isinstance(step, ast.AugAssign) and isinstance(later, ast.AugAssign)):  # sums commute
                yield later
            return
