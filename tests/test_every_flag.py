"""Every flag is raised by some test.

Each run looks for a test that expects the flag. The thorough run proves that one does: with the
flag renamed in a copy of the product, an assertion of such a test must fail.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from functools import cache

import pytest

from labctl.flags import FLAGS
from runs import thorough
from support import ROOT

PRODUCT = ("labctl", "drivers")


def denies(node):
    """Whether an expression is true where the flags that it names are absent."""
    match node:
        case ast.UnaryOp(op=ast.Not()) | ast.Compare(ops=[ast.NotIn() | ast.NotEq() | ast.LtE()]):
            return True
        case ast.Compare(comparators=[ast.List(elts=[]) | ast.Tuple(elts=[])]):
            return True
    return False


def expected_strings(node, constants):
    """The strings in an expression, and in the module's constants that it uses."""
    match node:
        case ast.Constant(value=str(text)):
            yield text
        case ast.Name(id=name):
            yield from constants.get(name, ())
        case ast.Subscript(value=value):  # its key is a column, which may have a flag's name
            yield from expected_strings(value, constants)
        case _ if not denies(node):
            for child in ast.iter_child_nodes(node):
                yield from expected_strings(child, constants)


def names_in(node):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def expectations(source):
    """Pairs of a test's name and a string that it asserts, or has among its cases."""
    constants, skipping = {}, {"shared"}  # what needs a third party's file does not run in CI
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign):
            strings = list(expected_strings(node.value, constants))
            constants |= dict.fromkeys(names_in(node.targets[0]), strings)
        elif isinstance(node, ast.FunctionDef) and names_in(node) & skipping:
            skipping.add(node.name)
        elif isinstance(node, ast.FunctionDef) and node.name.startswith("test_"):
            asserted = [each.test for each in ast.walk(node) if isinstance(each, ast.Assert)]
            cases = [each.iter for each in ast.walk(node) if isinstance(each, ast.For)]
            for expression in (*node.decorator_list, *cases, *asserted):
                yield from ((node.name, text) for text in expected_strings(expression, constants))


@cache
def expecting():
    """For each string, the tests that expect it."""
    found = defaultdict(set)
    for path in (ROOT / "tests").rglob("test_*.py"):
        if not path.samefile(__file__):
            for test, text in expectations(path.read_text(encoding="utf-8")):
                found[text].add(f"{path.relative_to(ROOT).as_posix()}::{test}")
    return found


def test_some_test_expects_each_flag():
    assert [flag for flag in FLAGS if not expecting()[flag]] == []


@pytest.mark.parametrize(
    ("body", "counts"),
    [
        ("assert 'drift' in flags", True),
        ("assert flagged('drift') == [2]", True),
        ("assert flags == (MOVED,)", True),
        ("assert 'drift' not in flags", False),
        ("assert not flagged('drift')", False),
        ("assert flagged('drift') == []", False),
        ("assert set(flags) <= {'drift'}", False),
        ("assert points['drift'] > 0", False),
        ("assert flags, 'drift'", False),
        ("assert 'drift' in read(shared('file'))", False),
        ("Measurement(flags=('drift',))  # drift", False),
    ],
)
def test_naming_a_flag_is_not_expecting_it(body, counts):
    source = f"MOVED = 'drift'\ndef test_it():\n    {body}"
    assert (("test_it", "drift") in expectations(source)) == counts


@thorough
@pytest.mark.parametrize("flag", FLAGS)
def test_some_test_fails_without_the_flag(tmp_path, flag):
    for folder in (*PRODUCT, "sim_instruments", "sequences", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    paths = os.pathsep.join(str(tmp_path / each) for each in (".", "drivers", "sim_instruments"))

    def outcome(test):
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-xq", "--tb=line", test],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": paths, "LABCTL_THOROUGH": ""},
            capture_output=True,
            text=True,
        )

    def rename(old, new):
        for path in (path for folder in PRODUCT for path in (tmp_path / folder).rglob("*.py")):
            if old in (source := path.read_text(encoding="utf-8")):
                # As a string, or as a keyword of `with_flags`.
                renamed = re.sub(rf'(?<="){old}(?=")|\b{old}(?==[^=])', new, source)
                path.write_text(renamed, encoding="utf-8")

    def misses_it(test):
        without = outcome(test)
        return without.returncode == pytest.ExitCode.TESTS_FAILED and "assert" in without.stdout

    rename(flag, "renamed_flag")
    witness = next(filter(misses_it, sorted(expecting()[flag])), None)
    assert witness, f"no test fails when {flag} is never raised"
    rename("renamed_flag", flag)
    assert outcome(witness).returncode == 0, f"{witness} fails with the flag too"
    print(flag, "is raised by", witness)
