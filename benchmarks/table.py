"""A measurement beside its reference, and tables of them in Markdown."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def duration(seconds: float) -> str:
    size, unit = next((pair for pair in UNITS if seconds >= 0.9995 * pair[0]), UNITS[-1])
    return f"{seconds / size:.3g} {unit}"


def percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def millivolts(volts: float) -> str:
    return f"{1000 * volts:.1f} mV"


@dataclass(frozen=True)
class Row:
    """`measured` may be at most `most` times `reference`."""

    work: str
    measured: float
    against: str
    reference: float
    most: float
    show: Callable[[float], str] = duration

    @property
    def holds(self) -> bool:
        return self.measured <= self.most * self.reference

    def cells(self) -> list[str]:
        ratio = self.measured / self.reference
        if self.most < 1:
            ratios = f"{1 / ratio:,.1f}× faster", f"{1 / self.most:.0f}× faster"
        else:
            ratios = f"{ratio:.2f}×", f"at most {self.most:g}×"
        figures = self.show(self.measured), self.against, self.show(self.reference)
        return [self.work, *figures, *ratios, verdict(self.holds)]


def verdict(holds: bool) -> str:
    return "holds" if holds else "**short**"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Each row is printed as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def print_rows(title: str, rows: Sequence[Row]) -> bool:
    """True if every row holds."""
    header = ("Work", "Measured", "Reference", "Its figure", "Ratio", "Target", "Verdict")
    print_table(title, header, (row.cells() for row in rows))
    return all(row.holds for row in rows)
