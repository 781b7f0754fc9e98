#!/usr/bin/env python3
"""Prints the licences of the crates and npm packages that are compiled into hivesync's packages.

Its argument is the command's features, with commas between.
"""

import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PREFIXES = ("license", "licence", "copying", "copyright", "notice", "unlicense")
RULE = "\n" + "=" * 80


def cargo(arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments.split(), "--locked"], cwd=ROOT, text=True)


def linked_crates(features: str) -> set[str]:
    """Each as its name, a space, `v` and its version."""
    tree = cargo(
        f"tree -p hivesync-cli -p hivesync-python -p hivesync-c --features {features} "
        "--target x86_64-unknown-linux-gnu --target aarch64-unknown-linux-gnu "
        "--edges normal,no-proc-macro --prefix none"
    )
    return {" ".join(line.split()[:2]) for line in tree.splitlines()}


def licence_files(folder: Path) -> list[Path]:
    """Also those of the C libraries that a crate carries in its subfolders."""
    files = (path for path in folder.rglob("*") if path.suffix not in (".rs", ".c", ".h", ".py"))
    return sorted(it for it in files if it.name.lower().startswith(PREFIXES) and it.is_file())


def main(features: str) -> None:
    linked = linked_crates(features)
    users_by_text: dict[str, list[str]] = defaultdict(list)
    print("This software is based in part on the work of the Independent JPEG Group.\n")
    print("It is built with these crates, whose sources are at the addresses given.")
    print("The licence texts that they bring follow the list.\n")
    for package in json.loads(cargo("metadata --format-version 1 --all-features"))["packages"]:
        label = f"{package['name']} v{package['version']}"
        if label not in linked or package["source"] is None:
            continue
        print(f"{label}: {package['license'] or 'see its text'}, {package['repository'] or ''}")
        for file in licence_files(Path(package["manifest_path"]).parent):
            users_by_text[file.read_text(errors="replace").strip()].append(label)
    for text, users in users_by_text.items():
        print(RULE, ", ".join(dict.fromkeys(users)), "", text, sep="\n")
    dashboard = (ROOT / "gateways/web/assets/licenses.txt").read_text()
    print(RULE, "The dashboard", "", dashboard, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1])
