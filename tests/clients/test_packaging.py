"""The client must install alone, from clients/python."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ALONE, MAIN = (tomllib.loads((ROOT / f / "pyproject.toml").read_text())["project"] for f in ("clients/python", "."))


def third_party_imports(paths):
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"prognoser_client"}


def test_it_imports_only_what_it_declares():
    package = ROOT / "clients/python/prognoser_client"
    declared = {re.match(r"\w+", requirement)[0] for requirement in ALONE["dependencies"]}
    assert third_party_imports(package.glob("*.py")) == declared == {"httpx", "websockets"}
    assert third_party_imports(package.glob("mavlink/*.py")) == {"pymavlink", "serial"}
    assert third_party_imports(package.glob("relay/*.py")) == set()


def test_it_is_the_same_client_as_the_main_packages():
    assert set(ALONE["dependencies"]) <= set(MAIN["dependencies"])
    assert ALONE["optional-dependencies"]["mavlink"] == MAIN["optional-dependencies"]["mavlink"]
    assert ALONE["scripts"].items() <= MAIN["scripts"].items()
