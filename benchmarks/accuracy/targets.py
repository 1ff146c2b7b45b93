"""The bounds that each figure must keep."""

import math
import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Targets:
    bounds: dict[str, dict[str, float]]
    """A `min`, a `max`, both or neither, by a pattern of `suite/case/figure`."""

    @classmethod
    def read(cls) -> Self:
        return cls(tomllib.loads(Path(__file__).with_name("targets.toml").read_text("utf-8")))

    def missed(self, name: str, value: float) -> str:
        """The target that the figure misses, in words; empty if there is none.

        The first pattern that matches judges it. NaN misses whatever pattern matches.
        """
        for pattern, bounds in self.bounds.items():
            if fnmatchcase(name, pattern):
                if bounds.get("min", -math.inf) <= value <= bounds.get("max", math.inf):
                    return ""
                words = {"min": "at least", "max": "at most"}
                sides = [f"{words[side]} {bound:g}" for side, bound in bounds.items()]
                return " and ".join(sides) or "a number"
        return ""
