"""The project's declarations agree with its code."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions

from tests.support.needs import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def plain(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def bounds(requirements):
    found = (re.match(r"([\w.-]+)>=([\w.]+)", each) for each in requirements)
    return {plain(match[1]): match[2] for match in found if match}


def imported_by(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_the_lower_bounds_are_the_versions_that_are_tested():
    lines = (ROOT / "constraints.txt").read_text().split()
    pinned = {plain(name): version for name, version in (line.split("==") for line in lines)}
    extras = [each for extra in PROJECT["optional-dependencies"].values() for each in extra]
    declared = bounds(PROJECT["dependencies"] + extras)
    assert declared == {name: pinned.get(name) for name in declared}


def test_what_the_product_imports_is_declared():
    required = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]
    declared, providers = bounds(required), packages_distributions()
    for module in set(imported_by("app", "oracle")) - sys.stdlib_module_names - {"app", "oracle"}:
        assert declared.keys() & set(map(plain, providers[module])), module


def test_the_library_knows_nothing_of_the_service():
    assert {"app", "scripts", "fastapi", "starlette"}.isdisjoint(imported_by("oracle"))


def test_a_class_name_has_one_meaning():
    sources = (path for folder in ("app", "oracle") for path in (ROOT / folder).rglob("*.py"))
    texts = (path.read_text(encoding="utf-8") for path in sources)
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
