"""A number that is marked as assumed says why, or what it affects."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# The word alone, with nothing after it on its line or in its docstring.
BARE = re.compile(r'\bAssumed[.:]?(?:\s*"""|$)', re.MULTILINE)


@pytest.mark.parametrize("folder", ["services", "clients/python/cellgauge", "clients/cli"])
def test_no_assumption_is_left_without_a_reason_or_effect(folder):
    sources = {path: path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob("*.py")}
    assert sources
    bare = [str(path.relative_to(ROOT)) for path, text in sources.items() if BARE.search(text)]
    assert not bare, f'Follow "Assumed" with its reason or effect, or drop it, in {sorted(bare)}'
