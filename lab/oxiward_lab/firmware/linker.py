"""Joins the firmware's modules into a few, so that they fit in a board's memory.

MicroPython keeps bytecode, every distinct name and a table for each module on the heap. So modules are
merged, constants inlined, private names shortened, long strings pooled, and what only CPython or nobody
uses is left out. A module that is imported inside a function is a unit of its own, loaded when that runs.
"""
# ruff: noqa: N802

import ast
import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib.util import resolve_name
from pathlib import Path

import oxiward_edge
from oxiward_lab.firmware.minify import (
    Scoped,
    pool_strings,
    shorten_arguments,
    shorten_private_functions,
    shorten_private_names,
)

_PACKAGE = oxiward_edge.__name__
_FLAGS = {"TYPE_CHECKING": False, "MICROPYTHON": True}
_ARITHMETIC = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.Tuple, ast.operator, ast.unaryop, ast.Load)


@dataclass(eq=False)
class _Module:
    package: str
    # What each of its globals stands for: a module of ours, a constant, or a name in the linked program.
    names: dict[str, "_Module | ast.Constant | str"] = field(default_factory=dict)
    body: list[ast.stmt] = field(default_factory=list)
    imports: list["_Module"] = field(default_factory=list)


def link(entry: Path, package: str, unit: str, keep: Iterable[str], bridge: bool = False) -> dict[str, str]:
    """The source of each unit, by name. `entry` is a module of `package`; `keep` are what callers use."""
    linker = _Linker(unit, _FLAGS | {"BRIDGE": bridge})
    root = linker.read(entry, package)
    parts = {unit: _in_order(root)}
    while missing := [name for name in linker.lazy if name not in parts]:
        parts[missing[0]] = [m for m in _in_order(linker.lazy[missing[0]]) if m not in parts[unit]]
    bodies = [module.body for module in [root, *linker.modules.values()]]
    shorten_private_names(bodies)
    shorten_private_functions(bodies)
    shorten_arguments(bodies)

    main = [statement for module in parts.pop(unit) for statement in module.body]
    in_main = {name for statement in main for name in _defines(statement)}
    wanted, sources = set(keep), {}
    for name, modules in parts.items():
        body = _used([statement for module in modules for statement in module.body], linker.exports)
        own = {defined for statement in body for defined in _defines(statement)}
        borrowed = {used for statement in body for used in _uses(statement)} & in_main - own
        wanted |= borrowed
        head = f"from {unit} import {', '.join(sorted(borrowed))}\n" if borrowed else ""
        sources[name] = head + _source(pool_strings(body, "_TEXT"))
    return {unit: _source(pool_strings(_used(main, wanted), "_TEXT")), **sources}


class _Linker:
    def __init__(self, unit: str, flags: dict[str, bool]) -> None:
        self.unit, self._flags = unit, flags
        self.modules: dict[str, _Module] = {}
        self.lazy: dict[str, _Module] = {}
        self.exports: set[str] = set()
        self._meanings: dict[str, object] = {}

    def load(self, name: str) -> _Module:
        if name not in self.modules:
            path = _path_of(name)
            self.modules[name] = self.read(path, name if path.stem == "__init__" else name.rpartition(".")[0])
        return self.modules[name]

    def read(self, path: Path, package: str) -> _Module:
        module = _Module(package)
        statements = list(_as_built(ast.parse(path.read_text(encoding="utf-8")).body, self._flags))
        assigned = [name for statement in statements for name in _defines(statement)]
        module.names.update({name: ast.Constant(value) for name, value in self._flags.items()})
        for statement in statements:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self._import(module, statement)
            elif not self._inline(module, statement, assigned):
                module.names.update({name: self._claim(name, path) for name in _defines(statement)})
                module.body.append(statement)
        module.body = [_Resolver(self, module).visit(statement) for statement in module.body]
        return module

    def ours(self, module: _Module, statement: ast.Import | ast.ImportFrom) -> str | None:
        if isinstance(statement, ast.Import):
            return None
        name = resolve_name("." * statement.level + (statement.module or ""), module.package)
        return name if name.partition(".")[0] == _PACKAGE else None

    def _import(self, module: _Module, statement: ast.Import | ast.ImportFrom) -> None:
        origin = self.ours(module, statement)
        for alias in statement.names:
            local = alias.asname or alias.name
            if origin is None:
                parent = getattr(statement, "module", None)
                module.names[local] = linked = self._claim(local, (parent, alias.name))
                names = [ast.alias(alias.name, None if linked == alias.name else linked)]
                module.body.append(ast.ImportFrom(parent, names, 0) if parent else ast.Import(names))
            elif _path_of(origin).stem == "__init__" and _is_module(origin, alias.name):
                module.names[local] = imported = self.load(f"{origin}.{alias.name}")
                module.imports.append(imported)
            else:
                module.imports.append(self.load(origin))
                module.names[local] = self.load(origin).names[alias.name]

    def _inline(self, module: _Module, statement: ast.stmt, assigned: list[str]) -> bool:
        names = _defines(statement)
        if not isinstance(statement, ast.Assign) or not names:
            return False
        if names[0] in self._flags:
            return True
        if not all(name.isupper() and assigned.count(name) == 1 for name in names):
            return False
        value = _Resolver(self, module).visit(ast.parse(ast.unparse(statement.value), mode="eval").body)
        if not all(isinstance(node, _ARITHMETIC) for node in ast.walk(value)):
            return False
        result = eval(ast.unparse(value), {"__builtins__": {}})  # the firmware's own literals, and no names
        values = result if isinstance(statement.targets[0], ast.Tuple) else [result] * len(names)
        if not all(isinstance(each, int | str | bytes | tuple) for each in values):
            return False
        module.names.update(zip(names, map(ast.Constant, values), strict=True))
        return True

    def _claim(self, name: str, meaning: object) -> str:
        while self._meanings.setdefault(name, meaning) != meaning:
            name += "_"
        return name


class _Resolver(Scoped):
    """Rewrites a module's references to globals as they are in the linked program."""

    def __init__(self, linker: _Linker, module: _Module) -> None:
        super().__init__()
        self._linker, self._module = linker, module

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._refer(self._meaning(node), node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = self._meaning(node.value) if isinstance(node.value, ast.Name) else None
        if isinstance(owner, _Module):
            return self._refer(owner.names[node.attr], node)
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        # The test comes first, so that an import in the branch that goes does not make a unit.
        if isinstance(test := self.visit(copy.deepcopy(node.test)), ast.Constant):
            kept = ast.Module(node.body if test.value else node.orelse, [])
            self.generic_visit(kept)
            return kept.body or ast.Pass()
        return self.generic_visit(node)

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.test, ast.Constant):
            return node.body if node.test.value else node.orelse
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not) and isinstance(node.operand, ast.Constant):
            return ast.Constant(not node.operand.value)
        return node

    def visit_Global(self, node: ast.Global) -> ast.AST:
        raise ValueError(f"line {node.lineno}: the linker does not follow `global`")

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        if not (origin := self._linker.ours(self._module, node)):
            return node
        unit, module = f"{self._linker.unit}_{origin.rpartition('.')[2]}", self._linker.load(origin)
        self._linker.lazy[unit] = module
        names = [ast.alias(str(module.names[each.name]), each.asname or each.name) for each in node.names]
        self._linker.exports.update(each.name for each in names)
        return ast.ImportFrom(unit, names, 0)

    def define(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef) -> None:
        if not self.scopes:
            node.name = str(self._module.names[node.name])

    def _meaning(self, node: ast.Name) -> "_Module | ast.Constant | str | None":
        return None if self.scope_of(node.id) else self._module.names.get(node.id)

    def _refer(
        self, meaning: "_Module | ast.Constant | str | None", node: ast.Name | ast.Attribute
    ) -> ast.expr:
        if isinstance(meaning, _Module):
            raise ValueError(f"line {node.lineno}: a linked module cannot be used as a value")
        if isinstance(meaning, ast.Constant):
            return ast.parse(repr(meaning.value), mode="eval").body  # so that -1 keeps its brackets
        if meaning and self.scope_of(meaning):
            raise ValueError(f"line {node.lineno}: a local hides {meaning} once modules are merged")
        return ast.Name(meaning, node.ctx) if meaning else node


def _path_of(name: str) -> Path:
    path = Path(oxiward_edge.__file__).parent.joinpath(*name.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def _is_module(package: str, name: str) -> bool:
    """By listing, since some file systems would take VERSION for version.py."""
    return name in {path.stem for path in _path_of(package).parent.iterdir()}


def _as_built(statements: list[ast.stmt], flags: dict[str, bool]) -> Iterator[ast.stmt]:
    for statement in statements:
        if (
            isinstance(statement, ast.If)
            and isinstance(statement.test, ast.Name)
            and statement.test.id in flags
        ):
            yield from statement.body if flags[statement.test.id] else statement.orelse
        elif isinstance(statement, ast.AnnAssign) and statement.value:
            yield ast.Assign([statement.target], statement.value, lineno=statement.lineno)
        elif not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)):
            yield statement


def _defines(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name for alias in statement.names]
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def _uses(statement: ast.stmt) -> set[str]:
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}


def _in_order(module: _Module, found: list[_Module] | None = None) -> list[_Module]:
    found = [] if found is None else found
    if module not in found:
        for imported in module.imports:
            _in_order(imported, found)
        found.append(module)
    return found


def _used(body: list[ast.stmt], wanted: set[str]) -> list[ast.stmt]:
    """Leaves out the definitions that nothing leads to."""
    while True:
        kept = [each for each in body if not _defines(each) or wanted.intersection(_defines(each))]
        more = wanted.union(*map(_uses, kept))
        if more == wanted:
            return kept
        wanted = more


def _source(body: list[ast.stmt]) -> str:
    lines: list[str] = []
    for statement in body:
        text = ast.unparse(ast.fix_missing_locations(statement))
        if text not in lines or not isinstance(statement, ast.Import | ast.ImportFrom):
            lines.append(text)
    return "\n".join(lines) + "\n"
