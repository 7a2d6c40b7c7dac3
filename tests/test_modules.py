"""No modules import each other in a circle, apart from a parent and its own descendants.

Each path in the source is followed through re-exports to the module that defines what it names.
A module's imports count as its parents' too, so two folders may not import each other even through
different files. Test code is left out, and a method call is not seen, since it names no module.
"""

import graphlib
import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, field

import pytest

from harness import REPOSITORY

CRATES = ["crates/lsh-core/src", "src"]

NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL
)
# rustfmt puts the closing brace of a top-level module at the start of a line.
TEST_MODULE = re.compile(r"#\[cfg\(test\)\]\s*(?:pub\S* )?mod \w+(?:;| \{.*?^\})", re.S | re.M)
CHILD = re.compile(r"\bmod (\w+);")
USE = re.compile(r"\buse\s+([^;<]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
ITEM = re.compile(r"\b(?:struct|enum|trait|type|fn|const|static|macro_rules!) (\w+)")
EXPORTED_MACRO = re.compile(r"#\[macro_export\]\s*macro_rules! (\w+)")


@dataclass
class Module:
    items: set[str]
    #: Every path that the code spells, as a tuple of names.
    paths: list[tuple[str, ...]]
    #: The path behind each name that a `use` brings in.
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    globs: list[tuple[str, ...]] = field(default_factory=list)


def use_leaves(tree):
    """The (path, name) of each leaf of a `use` tree."""
    groups, path, alias = [()], (), None
    for token in [*re.findall(r"as\s+\w+|\w+|[{},*]", tree), ","]:
        if token == "{":
            groups.append(groups[-1] + path)
            path = ()
        elif token in (",", "}"):
            if path:
                whole = groups[-1] + (() if path == ("self",) else path)
                yield whole, alias or whole[-1]
            path, alias = (), None
            if token == "}":
                groups.pop()
        elif len(words := token.split()) == 2:
            alias = words[1]
        else:
            path += (token,)


def read_crate(folder):
    """The modules by their paths, the root's being ()."""
    modules = {}

    def read(name, file):
        code = TEST_MODULE.sub("", NOT_CODE.sub("", file.read_text()))
        spelled = [tuple(path.split("::")) for path in PATH.findall(USE.sub("", code))]
        module = modules[name] = Module(set(ITEM.findall(code)), spelled)
        for tree in USE.findall(code):
            for path, alias in use_leaves(tree):
                module.paths.append(path)
                if alias == "*":
                    module.globs.append(path[:-1])
                else:
                    module.names[alias] = path
        for macro in EXPORTED_MACRO.findall(code):
            modules[()].names[macro] = ("crate", *name, macro)
        for child in CHILD.findall(code):
            stem = folder.joinpath(*name, child)
            flat = stem.with_suffix(".rs")
            read((*name, child), flat if flat.exists() else stem / "mod.rs")

    read((), folder / "lib.rs")
    return modules


def resolve(modules, at, path, seen=frozenset()):
    """Where `path`, as spelled in module `at`, leads: (module, whether it is the module itself).

    None for what is not in this crate.
    """
    if not path:
        return at, True
    if (at, path) in seen:
        return None
    seen |= {(at, path)}
    first, rest, module = path[0], path[1:], modules[at]
    steps = {"crate": (), "super": at[:-1], "self": at, "*": at}
    if first in steps:
        return resolve(modules, steps[first], rest, seen)
    if (*at, first) in modules:
        return resolve(modules, (*at, first), rest, seen)
    if first in module.names and (found := resolve(modules, at, module.names[first], seen)):
        target, is_module = found
        return resolve(modules, target, rest, seen) if is_module else found
    if first in module.items:
        return at, False
    for glob in module.globs:
        target, is_module = resolve(modules, at, glob, seen) or (None, False)
        if is_module and (found := resolve(modules, target, path, seen)):
            return found
    return None


def circles(folder):
    """At most one circle among the children of each module, with an import for each step."""
    modules = read_crate(folder)
    graphs = defaultdict(lambda: defaultdict(dict))
    for name, module in modules.items():
        for path in module.paths:
            target, _ = resolve(modules, name, path) or (name, False)
            for depth, (ours, theirs) in enumerate(zip(name, target, strict=False)):
                if ours != theirs:
                    graphs[name[:depth]][ours][theirs] = f"{'::'.join(name)} uses {'::'.join(path)}"
                    break
    found = []
    for graph in graphs.values():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1]
            found.append(sorted(graph[b][a] for a, b in itertools.pairwise(circle)))
    return found


@pytest.mark.parametrize("crate", CRATES)
def test_no_modules_import_each_other(crate):
    found = circles(REPOSITORY / crate)
    assert not found, "\n\n".join("\n".join(circle) for circle in found)


@pytest.mark.parametrize(
    ("code", "is_circle"),
    [
        ("use crate::b::B;", True),
        ("use super::{b::{self as other}};", True),
        ("use crate::Renamed;", True),
        ("use crate::Globbed;", True),
        ("fn f() { super::b::inner::g() }", True),
        ("use crate::exported;", True),
        ("use crate::Root;", False),
        ('// use crate::b::B;\nconst TEXT: &str = "crate::b::B";', False),
        ("#[cfg(test)]\nmod tests {\n    use crate::b::B;\n}", False),
    ],
)
def test_a_circle_is_found_however_it_is_spelled(tmp_path, code, is_circle):
    (tmp_path / "b").mkdir()
    files = {
        "lib.rs": "mod a; mod b; pub use b::B as Renamed; pub use b::inner::*; struct Root(a::A);",
        "a.rs": f"pub struct A;\n{code}",
        "b/mod.rs": "pub mod inner; pub struct B; #[macro_export] macro_rules! exported {}",
        "b/inner.rs": "use crate::a::A; pub struct Globbed; pub fn g() {}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert bool(circles(tmp_path)) == is_circle
