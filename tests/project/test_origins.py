"""Every named number says where it came from."""

import ast
import io
import re
import tokenize
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ("services", "clients/python/cellgauge", "clients/cli")
GENERATED = ROOT / "clients/python/cellgauge/v1"
ORIGIN = re.compile(r"(^|[.;] )(From \S|Derived\b|Chosen on \S|Assumed\b)", re.MULTILINE)
"""How a line or a sentence that gives an origin begins."""


def has_number(node):
    """Whether an expression spells out a number, other than as an index or inside a function."""
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    if isinstance(node, ast.Subscript):
        return has_number(node.value)
    if isinstance(node, ast.Lambda):
        return False
    return any(map(has_number, ast.iter_child_nodes(node)))


def named_number(node):
    """The names that a statement gives to numbers, if it does. Row indexes do not count."""
    if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
        return None
    target = node.targets[0] if isinstance(node, ast.Assign) else node.target
    names = ast.unparse(target).strip("()")
    is_index = isinstance(target, ast.Tuple) and ast.unparse(node.value).startswith("range(")
    return names if names.isupper() and has_number(node.value) and not is_index else None


def unmarked(source):
    """The line and names of each constant with no origin: on its lines, above, or in its docstring.

    A comment block covers the statements below it, as far as a blank line, a docstring or the next
    block.
    """
    lines, body = source.split("\n"), ast.parse(source).body
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
    found, block, last_line = [], [], 0
    for node, following in zip(body, [*body[1:], None], strict=False):
        for line in range(last_line + 1, node.lineno):
            if line == last_line + 1 or not lines[line - 1].strip():
                block = []
            block += [comments[line]] if line in comments else []
        last_line = node.end_lineno
        own = [comments.get(line, "") for line in range(node.lineno, last_line + 1)]
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
            own.append(str(following.value.value))
        if (names := named_number(node)) and not ORIGIN.search("\n".join([*block, *own])):
            found.append((node.lineno, names))
        if isinstance(node, ast.Expr):
            block = []
    return found


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("A = 1", ["A"]),
        ("A: float = -2 * np.pi  # A turn, as is assumed.", ["A"]),
        ("A = {'# Assumed': 1}", ["A"]),
        ("A = 1  # Assumed.\nB, C = 2, 3", ["B, C"]),
        ('A = 1\n"""Derived: one."""\nB = 2', ["B"]),
        ("# From Huang et al. 2017.\nA = 1\nB = 2\n\nC = 3", ["C"]),
        ("# A limit.\n# Chosen on CALCE cells.\nA = 1\n# Another.\nB = 2", ["B"]),
        ("# Assumed.\n\nA = 1", ["A"]),
        ("A, B = range(2)\nC = ROW[0]\nD = 'text'\nE = True\nF = A + B", []),
    ],
)
def test_the_check_finds_what_is_unmarked(source, names):
    assert [name for _, name in unmarked(source)] == names


@pytest.mark.parametrize("folder", SOURCES)
def test_every_named_number_gives_its_origin(folder):
    paths = [path for path in (ROOT / folder).rglob("*.py") if GENERATED not in path.parents]
    assert paths
    missing = [
        f"{path.relative_to(ROOT)}:{line}: {names}"
        for path in sorted(paths)
        for line, names in unmarked(path.read_text(encoding="utf-8"))
    ]
    cure = 'Begin a comment with "From <source>", "Derived", "Chosen on <data>" or "Assumed":'
    assert not missing, "\n".join([cure, *missing])
