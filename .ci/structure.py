#!/usr/bin/env python3
"""Checks which Rust files may depend on which. CONTRIBUTING.md gives the reasons for the rules."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CRATES = sorted(path.parent for path in [*ROOT.glob("*/src"), *ROOT.glob("*/*/src")])

ModulePath = tuple[str, ...]


def code_of(file: Path) -> str:
    """The file without its comments, its strings and its tests."""
    text = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
    return re.sub(r"""'(?:\\.|[^'\\])'|"(?:\\.|[^"\\])*"|//[^\n]*""", "", text, flags=re.DOTALL)


def expand(tree: str) -> list[str]:
    """Turns `a::{b, c::{d, e}}` into `a::b`, `a::c::d` and `a::c::e`."""
    while group := re.search(r"((?:\w+::)*)\{([^{}]*)\}", tree):
        members = [group[1] + member.strip() for member in group[2].split(",") if member.strip()]
        tree = tree[: group.start()] + ",".join(members) + tree[group.end() :]
    return [path.strip().removesuffix("::self") for path in tree.split(",")]


@dataclass
class Module:
    file: Path
    path: ModulePath
    # What its `use` items bring in, by the name that each gets.
    names: dict[str, list[str]] = field(default_factory=dict)
    # The paths that it needs. A re-export is not among them.
    needs: list[list[str]] = field(default_factory=list)


def read_module(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    module = Module(file, parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts)
    code, use = code_of(file), re.compile(r"\b(pub(?:\([\w ]+\))? )?use ([^;<]+);")
    for visibility, tree in use.findall(code):
        for path in expand(tree):
            if path.startswith("super") and not module.path:
                continue  # It is in an inline module.
            target, _, alias = path.partition(" as ")
            module.names[alias or target.split("::")[-1]] = target.split("::")
            if not visibility:
                module.needs.append(target.split("::"))
    for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", use.sub("", code)):
        module.needs.append(path.split("::"))
    return module


def resolve(modules: dict[ModulePath, Module], start: ModulePath, path: list[str]) -> Module | None:
    """The module that defines what `path` names. None if that is in another crate."""
    place = start
    for index, name in enumerate(path):
        if name == "crate":
            place = ()
        elif name == "super":
            place = place[:-1]
        elif (*place, name) in modules:
            place = (*place, name)
        elif name in modules[place].names and modules[place].names[name][0] != name:
            return resolve(modules, place, modules[place].names[name] + path[index + 1 :])
        elif name != "self":
            return modules[place] if index > 0 else None
    return modules[place]


def imports(crate: Path) -> dict[Path, set[Path]]:
    source = crate / "src"
    modules = {it.path: it for it in (read_module(file, source) for file in source.rglob("*.rs"))}
    graph = {}
    for module in modules.values():
        found = (resolve(modules, module.path, path) for path in module.needs)
        graph[module.file] = {other.file for other in found if other and other is not module}
    return graph


def shortest_cycle(graph: dict[Path, set[Path]], start: Path) -> list[Path]:
    routes, seen = [[start]], {start}
    for route in routes:
        if start in graph[route[-1]]:
            return route
        for file in sorted(graph[route[-1]] - seen):
            seen.add(file)
            routes.append([*route, file])
    return []


def cycles() -> Iterator[str]:
    for crate in CRATES:
        graph, told = imports(crate), set()
        for file in sorted(graph):
            cycle = shortest_cycle(graph, file)
            if cycle and frozenset(cycle) not in told:
                told.add(frozenset(cycle))
                names = [str(it.relative_to(ROOT)) for it in [*cycle, file]]
                yield "these files import each other: " + " -> ".join(names)


ENGINE_INTERNALS = r"\b(bridge_support|hivesync_shm|hivesync_codec)\b"
# The methods of the engine's public types that its documentation hides.
HIDDEN_METHODS = r"\b(Value|Scalar|T)::(load|store|from_raw|as_words)\b|\.(to_raw|words)\(\)"
CLOCKS = r"\b(Instant|SystemTime)::now\b|\bnow_ns\(|\bRandomState\b"
PUBLIC_API_USERS = ["cli/src", "recording/src", "bindings/*/src", "gateways/*/src"]

# Folders, what their code must not mention, and why.
FORBIDDEN = [
    (PUBLIC_API_USERS, f"{ENGINE_INTERNALS}|{HIDDEN_METHODS}", "is not the engine's public API"),
    (["netbridge/src/transport"], r"\b(bridge_support|replication)\b", "belongs to hives"),
    (["netbridge/src/replication"], r"\b(LinkFrame|Packet|carrier|driver)\b", "belongs to packets"),
    (["netbridge/src/transport", "netbridge/src/replication"], CLOCKS, "must come from the caller"),
]


def boundary_violations() -> Iterator[str]:
    for folders, pattern, reason in FORBIDDEN:
        files = [file for folder in folders for file in ROOT.glob(f"{folder}/**/*.rs")]
        if not files:
            yield f"there is no code in {folders}"
        for file in files:
            if found := re.search(pattern, code_of(file)):
                yield f"{file.relative_to(ROOT)}: `{found[0]}` {reason}"


def main() -> int:
    problems = [*cycles(), *boundary_violations()]
    print(*problems, sep="\n", end="\n" if problems else "")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
