"""The checker and the search share no code, so that one fault cannot be made in both."""

import ast
import sys
from pathlib import Path

import pypsa_robust
from pypsa_robust import checker

PACKAGE = Path(pypsa_robust.__file__).parent
TRUSTED = [*PACKAGE.glob("checker/*.py"), *PACKAGE.glob("validate/*.py")]


def imports(path):
    """The dotted names that a file imports when it runs, and so not those for annotations."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [
        x
        for x in tree.body
        if not (isinstance(x, ast.If) and ast.unparse(x.test) == "TYPE_CHECKING")
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def test_the_checker_imports_only_numerics_and_the_validator():
    libraries = {*sys.stdlib_module_names, "numpy", "scipy", "pandas"} - {"importlib"}
    own = ("pypsa_robust.checker.", "pypsa_robust.validate.")
    names = {name for path in TRUSTED for name in imports(path)}
    assert any(name.startswith(own) for name in names)
    assert {x for x in names if x.split(".")[0] not in libraries and not x.startswith(own)} == set()


def test_the_search_uses_only_the_checkers_front_door():
    users = {
        (path.relative_to(PACKAGE).as_posix(), name)
        for path in set(PACKAGE.rglob("*.py")) - set(TRUSTED)
        if b"checker" in path.read_bytes()
        for name in imports(path)
        if "checker" in name
    }
    assert users == {("policy/recheck.py", "pypsa_robust.checker")}
    tree = ast.parse((PACKAGE / "policy" / "recheck.py").read_text(encoding="utf-8"))
    used = {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "checker"
    }
    assert used == set(checker.__all__)


def test_the_checker_stays_small():
    assert sum(len(x.read_bytes().splitlines()) for x in PACKAGE.glob("checker/*.py")) <= 1500
