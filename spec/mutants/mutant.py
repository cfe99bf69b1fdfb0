"""A chapter's mutants, each with a name that does not depend on line numbers."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from spec.mutants import mistakes, steps
from spec.mutants.source import Change, Chapter, Decoder

LONGEST_QUOTE = 70


@dataclass(frozen=True)
class Mutant:
    name: str
    node: ast.AST  # where the mistake is
    changes: dict[ast.AST, Change]
    needs_negative: bool = False  # it differs only where the node's left operand is negative

    @property
    def code(self) -> list[str]:
        """What it plants, in full."""
        changes = [change if isinstance(change, list) else [change] for change in self.changes.values()]
        return [ast.unparse(node) for nodes in [list(self.changes), *changes] for node in nodes]


def quote(node: ast.AST) -> str:
    """The first line of its code, cut short if it is long."""
    if isinstance(node, ast.stmt) and steps.is_check(node):
        return f"require({quote(node.value.args[0])})"
    text = ast.unparse(node).partition("\n")[0].removesuffix(":")
    return text if len(text) <= LONGEST_QUOTE else text[: LONGEST_QUOTE - 3] + "..."


def place_of(chapter: Chapter, node: ast.AST) -> str:
    """The function that the node is in, or else the constant, with its indices in a table."""
    place, indices = ".".join(chapter.scope_of(node)), ""
    statement = chapter.statement_of(node)
    if chapter.function_of(node) or isinstance(statement, ast.FunctionDef):
        return place
    for inner in chapter.lineage(node):
        parent = chapter.parents[inner]
        if isinstance(parent, ast.List | ast.Tuple) and inner in parent.elts:
            indices = f"[{parent.elts.index(inner)}]{indices}"
        elif isinstance(parent, ast.Dict) and inner in parent.values:
            indices = f"[{quote(parent.keys[parent.values.index(inner)])}]{indices}"
    target = statement.targets[0] if isinstance(statement, ast.Assign) else getattr(statement, "target", None)
    return ".".join(filter(None, [place, target and quote(target)])) + indices


def surroundings(chapter: Chapter, node: ast.AST) -> str:
    """For a constant, which says little alone: the code around it, with `_` in its place."""
    if not (isinstance(node, ast.Constant) or mistakes.is_number(node)):
        return ""
    outer = chapter.parents[node]
    if isinstance(outer, ast.List | ast.Tuple | ast.Assign) and not chapter.function_of(node):
        return ""
    while isinstance(outer, ast.Slice | ast.Tuple | ast.keyword):
        outer = chapter.parents[outer]
    blank = ast.Name("_", ast.Load())
    chapter.parents[blank] = chapter.parents[node]
    chapter.replace(node, blank)
    text = quote(outer)
    chapter.replace(blank, node)
    return f" in {text}"


def nodes_that_matter(node: ast.AST) -> Iterator[ast.AST]:
    """In the order of the text, without messages, annotations and decorators."""
    yield node
    if isinstance(node, ast.Raise | ast.JoinedStr):
        return
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list"):
            continue
        children = value if isinstance(value, list) else [value]
        if mistakes.called(node) == "require" and field == "args":
            children = children[:1]
        for child in children:
            if isinstance(child, ast.AST):
                yield from nodes_that_matter(child)


def in_expression(chapter: Chapter, node: ast.expr) -> Iterator[Mutant]:
    for rule in mistakes.RULES:
        for other in rule(chapter, node):
            name = f"{quote(node)} => {quote(other)}{surroundings(chapter, node)}"
            yield Mutant(name, node, {node: other}, needs_negative=rule is mistakes.rounding)


def in_step(chapter: Chapter, step: ast.stmt, stateful: set[str]) -> Iterator[Mutant]:
    if steps.can_be_left_out(step):
        yield Mutant(f"without {quote(step)}", step, {step: getattr(step, "orelse", None) or ast.Pass()})
    if isinstance(step, ast.While) and not any(
        isinstance(n, ast.Break | ast.Continue) for n in ast.walk(step)
    ):
        yield Mutant(f"only once {quote(step)}", step, {step: ast.If(step.test, step.body, [])})
    if isinstance(step, ast.For) and mistakes.called(step.iter) != "range":  # a range's numbers are changed
        yield Mutant(f"skip the first {quote(step)}", step, {step.iter: mistakes.call("rest_of", step.iter)})
    for later in steps.overtakers(chapter, step, stateful):
        yield Mutant(f"{quote(step)} after {quote(later)}", step, {step: ast.Pass(), later: [later, step]})


def mutants_of(decoder: Decoder, chapter: Chapter) -> list[Mutant]:
    stateful, found, seen = steps.stateful_functions(decoder), [], Counter[str]()
    for node in nodes_that_matter(chapter.tree):
        if isinstance(node, ast.expr):
            found += in_expression(chapter, node)
        elif isinstance(node, ast.stmt) and chapter.function_of(node):
            found += in_step(chapter, node, stateful)
    named = []
    for mutant in found:
        name = f"{place_of(chapter, mutant.node)}: {mutant.name}"
        seen[name] += 1
        named.append(replace(mutant, name=name if seen[name] == 1 else f"{name} #{seen[name]}"))
    return named
