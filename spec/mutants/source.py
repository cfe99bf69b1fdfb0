"""The decoder's modules as syntax trees, and how a changed tree is put into effect."""

from __future__ import annotations

import ast
import importlib
import inspect
import sys
from collections.abc import Iterator
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from types import CodeType, ModuleType

Change = ast.AST | list[ast.stmt]


class Chapter:
    """One module of the decoder."""

    def __init__(self, module: ModuleType) -> None:
        self.module, self.name = module, module.__name__.rpartition(".")[2]
        self.path = Path(inspect.getfile(module))
        self.tree = ast.parse(self.path.read_text(encoding="utf-8"))
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                node.body = node.body[1:] or [ast.copy_location(ast.Pass(), node.body[0])]
        self.digest = sha256(ast.dump(self.tree).encode()).hexdigest()  # comments and layout do not count
        self.parents = {child: node for node in ast.walk(self.tree) for child in ast.iter_child_nodes(node)}
        self.marks = {node: f"{self.name}:{number}" for number, node in enumerate(ast.walk(self.tree))}
        self.code = self.compiled()

    def compiled(self) -> CodeType:
        return compile(ast.fix_missing_locations(self.tree), self.path, "exec", dont_inherit=True)

    def lineage(self, node: ast.AST) -> Iterator[ast.AST]:
        """The node, its parent, and so on outwards."""
        while node is not self.tree:
            yield node
            node = self.parents[node]

    def statement_of(self, node: ast.AST) -> ast.stmt:
        return next(outer for outer in self.lineage(node) if isinstance(outer, ast.stmt))

    def function_of(self, node: ast.AST) -> ast.FunctionDef | None:
        """The outermost function whose body holds the node."""
        outer = list(self.lineage(self.statement_of(node)))[1:]
        return next((scope for scope in reversed(outer) if isinstance(scope, ast.FunctionDef)), None)

    def scope_of(self, node: ast.AST) -> list[str]:
        """The names of the classes and functions around the node, from the outermost."""
        scopes = [outer for outer in self.lineage(node) if isinstance(outer, ast.ClassDef | ast.FunctionDef)]
        return [scope.name for scope in reversed(scopes)]

    def replace(self, node: ast.AST, change: Change) -> None:
        parent = self.parents[node]
        for field, value in ast.iter_fields(parent):
            if value is node:
                setattr(parent, field, change)
            elif isinstance(value, list) and node in value:
                place = value.index(node)
                value[place : place + 1] = change if isinstance(change, list) else [change]

    def recompile(self, function: ast.FunctionDef) -> None:
        """Gives the live function the code that its tree now has. Far quicker than running the module."""
        live = self.module
        for name in self.scope_of(function):
            live = vars(live)[name]
        live = inspect.unwrap(getattr(live, "fget", None) or getattr(live, "func", live))
        alone = compile(ast.fix_missing_locations(ast.Module([function], [])), self.path, "exec")
        live.__code__ = next(c for c in alone.co_consts if getattr(c, "co_name", None) == function.name)

    @cached_property
    def imports(self) -> set[str]:
        """The decoder's modules that this one imports."""
        names = set()
        for node in self.tree.body:
            if isinstance(node, ast.ImportFrom) and node.level:
                names |= {node.module} if node.module else {alias.name for alias in node.names}
        return names

    @cached_property
    def mentions(self) -> dict[str, set[ast.stmt]]:
        """For each name, the statements that use it."""
        found: dict[str, set[ast.stmt]] = {}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
                name = node.id if isinstance(node, ast.Name) else node.attr
                found.setdefault(name, set()).add(self.statement_of(node))
        return found


class Decoder:
    """A package that exports `decode(data, codebook)` and `Refused`."""

    def __init__(self, package: str) -> None:
        self.package = importlib.import_module(package)
        # Python lists a module when its import ends, so each comes after those that it imports.
        modules = [module for name, module in sys.modules.items() if name.startswith(f"{package}.")]
        self.chapters = {chapter.name: chapter for chapter in map(Chapter, modules)}

    def foundation(self, chapter: Chapter) -> set[str]:
        """The chapter and all that it imports, directly or not."""
        return {chapter.name}.union(*(self.foundation(self.chapters[name]) for name in chapter.imports))

    def reload(self, changed: list[Chapter]) -> None:
        """Runs the changed modules again, and those that import them."""
        for chapter in self.chapters.values():
            if chapter in changed:
                exec(chapter.compiled(), vars(chapter.module))
            elif any(other.name in self.foundation(chapter) for other in changed):
                exec(chapter.code, vars(chapter.module))
        importlib.reload(self.package)

    def users(self, chapter: Chapter, definition: ast.stmt) -> set[str]:
        """The marks of the statements in functions that use what a statement outside them defines."""
        outermost = list(chapter.lineage(definition))[-1]
        if isinstance(definition, ast.FunctionDef):  # a default argument
            return {chapter.marks[definition.body[0]]}
        names = {
            n.id for n in ast.walk(outermost) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        if isinstance(outermost, ast.ClassDef):
            names.add(outermost.name)
        marks = set()
        for other in self.chapters.values():
            if other is not chapter and chapter.name not in other.imports:
                continue
            for user in set().union(*(other.mentions.get(name, ()) for name in names)):
                if other.function_of(user):
                    marks.add(other.marks[user])
                elif other is not chapter or user.lineno > definition.lineno:
                    marks |= self.users(other, user)
        return marks
