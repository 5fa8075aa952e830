"""Docstrings describe all that is public, and their examples run."""

import ast
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import online_wiener as ow
from replay.run import replay_logs

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8")
    for package in ("online_wiener", "nodes", "replay")
    for path in sorted((ROOT / package).rglob("*.py"))
}
EXPORTS = {name: getattr(ow, name) for name in ow.__all__} | {"replay_logs": replay_logs}


@pytest.mark.parametrize("name", [name for name, text in SOURCES.items() if ">>> " in text])
def test_the_examples_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name))
    assert (failed, attempted > 0) == (0, True)


def arguments(function):
    if hasattr(function, "model_fields"):
        return list(function.model_fields)
    if inspect.isclass(function) and issubclass(function, Exception):
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_and_its_methods_name_every_argument(name):
    thing = EXPORTS[name]
    described = {name: thing}
    for owner in inspect.getmro(thing) if inspect.isclass(thing) else ():
        if owner.__module__.startswith("online_wiener"):
            members = {key: getattr(thing, key, None) for key in vars(owner) if key[0] != "_"}
            described |= {key: each for key, each in members.items() if callable(each)}
    missing = [
        f"{key}({argument})"
        for key, each in described.items()
        for argument in arguments(each)
        if not re.search(
            rf"`{argument}\b|^ +\**(\w+, )*{argument}\b.*:", inspect.getdoc(each), re.M
        )
    ]
    assert missing == []


def test_a_public_method_has_a_docstring_unless_a_base_class_has_one():
    classes = [
        node
        for text in SOURCES.values()
        for node in ast.parse(text).body
        if isinstance(node, ast.ClassDef) and node.name[0] != "_"
    ]
    missing = [
        f"{owner.name}.{node.name}"
        for owner in classes
        for node in owner.body
        if isinstance(node, ast.FunctionDef) and node.name[0] != "_" and not owner.bases
        if not ast.get_docstring(node)
    ]
    assert missing == []
