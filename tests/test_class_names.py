"""A class's name has one meaning in the whole source."""

import ast
from collections import defaultdict
from pathlib import Path

from online_wiener.core.processes import PACKAGES

ROOT = Path(__file__).parents[1]


def test_no_two_classes_have_one_name():
    places = defaultdict(list)
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
