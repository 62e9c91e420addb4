"""The shape of the package that docs/architecture.md describes."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "blockprec"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE or not path.name.startswith("__")
}

# Those that may know the trace velocity of the paper's system by name.
MAY_NAME_FIELDS = (
    "system/",  # its model, and the attributes of its results
    "result.py",
    "condensation/",
    "preconditioners/paper.py",
    "inner/commutator.py",  # the commutator that is formed in its cells
    "assembly/",
    "structure/",  # which gives the fields their names
    "io/convert/",  # the readers of named blocks
    "petsc/monolithic.py",
)
# An example in a message, a help text and a released PETSc prefix: words that steer nothing.
ONLY_WORDS = ("'L u ubar p'", "hybridized  A_uu A_ubar", "fieldsplit_ubar_")


def layers():
    """The level of each part, from the table in the manual."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+) \| (.*?) \|", page, re.M)
    return {name: int(level) for level, names in rows for name in re.findall(r"`(\w+)`", names)}


def part_of(file):
    return file.partition("/")[0].removesuffix(".py")


def imported(file):
    """The parts that a file imports, at its top or inside a function."""
    for node in ast.walk(TREES[file]):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}:{node.lineno} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            package, part, *_ = [*name.split("."), "__init__"]
            if package == "blockprec" and part not in (part_of(file), "__version__"):
                yield part, f"{file}:{node.lineno}"


def test_the_manual_gives_every_part_a_level():
    assert set(layers()) == {"_core", *map(part_of, TREES)}


def test_imports_go_only_to_lower_levels():
    level = layers()
    upward = [
        f"{place} imports {part}"
        for file in TREES
        for part, place in imported(file)
        if not level.get(part, len(level)) < level[part_of(file)]
    ]
    assert not upward


@pytest.mark.parametrize(
    ("part", "users"),
    [
        ("assembly", {"analysis", "cli", "report"}),
        ("petsc", {"analysis", "cli"}),
    ],
)
def test_the_assembler_and_the_optional_parts_have_few_users(part, users):
    assert {part_of(file) for file in TREES if part in dict(imported(file))} <= users


def spelled(tree):
    """The names and strings in code. Docstrings and comments are free to explain."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if node not in docstrings:
            yield from (value for _, value in ast.iter_fields(node) if isinstance(value, str))


def test_general_code_does_not_spell_the_papers_fields():
    found = {
        (file, word)
        for file, tree in TREES.items()
        if not file.startswith(MAY_NAME_FIELDS)
        for word in spelled(tree)
        if "ubar" in word and not any(words in word for words in ONLY_WORDS)
    }
    assert not found
