"""Imports in src/ point down, and go in no circle."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"
LAYERS = [
    ["cli"],
    ["proxy", "scan", "report"],
    ["audit"],
    ["log", "telemetry"],
    ["rules"],
    ["fix", "eval"],
    ["sql", "firebird", "settings"],
    ["model", "number", "platform"],
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def expand(tokens, prefix):
    """The paths in `a::{b, c::d}`. Takes their tokens off the front of the list."""
    if tokens[0] == "{":
        tokens.pop(0)
        while tokens[0] != "}":
            yield from expand(tokens, prefix)
            while tokens[0] not in ",}":
                tokens.pop(0)
            if tokens[0] == ",":
                tokens.pop(0)
        tokens.pop(0)
        return
    name = tokens.pop(0)
    path = () if name == "crate" else prefix[:-1] if name == "super" else (*prefix, name)
    if tokens[0] == "::":
        tokens.pop(0)
        yield from expand(tokens, path)
    else:
        yield path


def imports():
    """Each module outside the tests, with each path that it names from `crate` or `super`."""
    for file in SOURCE.rglob("*.rs"):
        module = tuple(part for part in file.relative_to(SOURCE).with_suffix("").parts if part != "mod")
        if {"tests", "fixtures"} & set(module) or module in (("lib",), ("main",)):
            continue
        code = re.split(r"^#\[cfg\(test\)\]\nmod \w+ \{", file.read_text(), flags=re.MULTILINE)[0]
        tokens = re.findall(r"\w+|::|\S", re.sub(r"//.*", "", code))
        for at, token in enumerate(tokens):
            if token in ("crate", "super") and tokens[at + 1] == "::" and tokens[at - 1] != "::":
                yield from ((module, path) for path in expand(tokens[at:], module))


IMPORTS = list(imports())


def test_imports_point_down():
    assert {module[0] for module, _ in IMPORTS} == set(DEPTH)
    assert [(module, path) for module, path in IMPORTS if DEPTH[path[0]] < DEPTH[module[0]]] == []


def test_no_folders_side_by_side_import_each_other_in_a_circle():
    graph = defaultdict(set)
    for module, path in IMPORTS:
        fork = next((at + 1 for at, (a, b) in enumerate(zip(module, path, strict=False)) if a != b), None)
        if fork and all(SOURCE.joinpath(*it[:fork]).is_dir() for it in (module, path)):
            graph["/".join(module[:fork])].add("/".join(path[:fork]))
    assert "firebird/wire" in graph["firebird/login"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_protocol_takes_plain_values_and_no_settings():
    plain = [("firebird", name) for name in ("wire", "transport", "login")]
    assert [module for module, path in IMPORTS if module[:2] in plain and path[0] == "settings"] == []
