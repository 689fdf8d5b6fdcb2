"""Makes linked code take less of the heap: a few short names in common, and one string for the long ones."""

import ast
from collections.abc import Iterator
from typing import Any

_LONGEST_INTERNED = 10  # the compiler makes a longer string an object of its own
_LONGEST_POOLED = 120  # each use makes a copy, which needs one free block
_MAX_ARGUMENTS = 16  # of a function and those around it
_Function = ast.FunctionDef | ast.AsyncFunctionDef
_Scope = _Function | ast.Lambda | ast.ClassDef | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


class Scoped(ast.NodeTransformer):
    """Knows which names are local where it is, and drops annotations, which MicroPython ignores."""

    def __init__(self) -> None:
        self.scopes: list[tuple[ast.AST, set[str]]] = []

    def scope_of(self, name: str) -> ast.AST | None:
        for depth, (node, names) in enumerate(reversed(self.scopes)):
            if name in names and not (depth and isinstance(node, ast.ClassDef)):
                return node
        return None

    def define(self, node: _Function | ast.ClassDef) -> None:
        """Called in the scope that holds the definition."""

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.AnnAssign):
            node = ast.Assign([node.target], node.value, lineno=0) if node.value else ast.Pass()
        elif isinstance(node, ast.arguments):
            own = self.scopes.pop()  # defaults belong to the scope outside
            self.generic_visit(node)
            self.scopes.append(own)
            return node
        elif isinstance(node, ast.arg):
            node.annotation = None
        if not isinstance(node, _Scope):
            return super().visit(node)
        if isinstance(node, _Function):
            node.returns = None
        if isinstance(node, _Function | ast.ClassDef):
            self.define(node)
        self.scopes.append((node, {each.arg for each in _arguments(node)} | set(_bound(node))))
        self.generic_visit(node)
        self.scopes.pop()
        return node


def shorten_private_names(bodies: list[list[ast.stmt]]) -> None:
    """Numbers them anew in each family of classes. One that is reached other than through `self` is kept."""
    nodes = [node for body in bodies for statement in body for node in ast.walk(statement)]
    fixed = {node.value for node in nodes if isinstance(node, ast.Constant)}
    fixed |= {n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) != "self"}
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    # A private name in a class's own body is an attribute that is not written as one.
    loose = (each for cls in classes for each in cls.body if not isinstance(each, _Function))
    fixed |= {node.id for each in loose for node in ast.walk(each) if isinstance(node, ast.Name)}
    families: dict[str, dict[str, str]] = {}
    parents = {cls.name: ast.unparse(cls.bases[0]) for cls in classes if cls.bases}
    for cls in classes:
        if len(cls.bases) > 1:
            raise ValueError(f"{cls.name}: the linker does not follow multiple inheritance")
        root = cls.name
        while root in parents:
            root = parents[root]
        short = families.setdefault(root, {})
        methods = [node for node in cls.body if isinstance(node, _Function)]
        for node in [*methods, *(each for each in ast.walk(cls) if isinstance(each, ast.Attribute))]:
            part = "attr" if isinstance(node, ast.Attribute) else "name"
            name = getattr(node, part)
            if name.startswith("_") and not name.startswith("__") and name not in fixed:
                setattr(node, part, short.setdefault(name, f"_{len(short)}"))


def shorten_private_functions(bodies: list[list[ast.stmt]]) -> None:
    """They take numbers that attributes have anyway, above any that an argument gets."""
    statements = [statement for body in bodies for statement in body]
    functions = [each for each in statements if isinstance(each, _Function) and each.name.startswith("_")]
    short = {each.name: f"_{number}" for number, each in enumerate(functions, _MAX_ARGUMENTS)}
    for function in functions:
        function.name = short[function.name]
    for statement in statements:
        _Globals(short).visit(statement)


def shorten_arguments(bodies: list[list[ast.stmt]]) -> None:
    """An argument whose name is used as a keyword anywhere is kept."""
    statements = [statement for body in bodies for statement in body]
    nodes = [node for statement in statements for node in ast.walk(statement)]
    keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
    keywords |= {name for node in nodes if isinstance(node, ast.Nonlocal) for name in node.names}
    keywords |= {node.name for node in nodes if isinstance(node, ast.ExceptHandler)} | {"self"}
    renamer = _Arguments(keywords)
    for statement in statements:
        renamer.visit(statement)
    for argument, name in renamer.short.items():
        argument.arg = name


def pool_strings(body: list[ast.stmt], name: str) -> list[ast.stmt]:
    """Each long string in a function becomes a slice of one, `name`, and takes no heap until it is used."""
    pool = _Strings(name)
    body = [pool.visit(statement) for statement in body]
    if not pool.text:
        return body
    return [ast.Assign([ast.Name(name, ast.Store())], ast.Constant(pool.text), lineno=0), *body]


class _Strings(Scoped):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self.text = ""

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return node if isinstance(node.value, ast.Constant) else self.generic_visit(node)  # a docstring

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        text = node.value
        in_function = any(isinstance(scope, _Function) for scope, _ in self.scopes)
        if not (in_function and isinstance(text, str) and _LONGEST_INTERNED < len(text) <= _LONGEST_POOLED):
            return node
        if text not in self.text:
            self.text += text
        start = self.text.index(text)
        return ast.parse(f"{self._name}[{start}:{start + len(text)}]", mode="eval").body


class _Globals(Scoped):
    def __init__(self, short: dict[str, str]) -> None:
        super().__init__()
        self._short = short

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if not self.scope_of(node.id):
            node.id = self._short.get(node.id, node.id)
        return node


class _Arguments(Scoped):
    def __init__(self, kept: set[str | None]) -> None:
        super().__init__()
        self._kept = kept
        self.short: dict[ast.arg, str] = {}

    def visit_Name(self, node: ast.Name) -> ast.Name:
        scope = self.scope_of(node.id)
        # Numbered through the enclosing functions, so that an inner one hides none of an outer one.
        visible = [(each, argument) for each, _ in self.scopes for argument in _arguments(each)]
        for place, (owner, argument) in enumerate(visible):
            if owner is scope and argument.arg == node.id and node.id not in self._kept:
                node.id = self.short[argument] = f"_{place}"
        return node


def _arguments(node: ast.AST) -> list[ast.arg]:
    if not isinstance(node, _Function | ast.Lambda):
        return []
    given = node.args
    return [each for each in (*given.args, given.vararg, *given.kwonlyargs, given.kwarg) if each]


def _bound(scope: ast.AST) -> Iterator[str]:
    for node in ast.iter_child_nodes(scope):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            yield node.id
        elif isinstance(node, ast.alias):
            yield node.asname or node.name
        elif isinstance(node, _Function | ast.ClassDef | ast.ExceptHandler) and node.name:
            yield node.name
        if not isinstance(node, _Scope):
            yield from _bound(node)
