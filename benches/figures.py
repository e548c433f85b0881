"""Measured figures, their targets, and the table that shows them."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least} {self.unit}"
        return "" if self.at_most is None else f"≤ {self.at_most} {self.unit}"

    def is_missed(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return too_low or (self.at_most is not None and self.value > self.at_most)


def print_row(subject: str, what: str, measured: str, target: str, note: str) -> None:
    print(f"| {subject:8} | {what:40} | {measured:>12} | {target:15} | {note}", flush=True)


def print_table(heading: str, figures: Iterable[tuple[str, Figure]]) -> bool:
    """Prints each subject's figure as it comes, and returns whether a target was missed."""
    print_row(heading, "What", "Measured", "Target", "Note")
    print_row("-" * 8, "-" * 40, "-" * 11 + ":", "-" * 15, "-" * 4)
    any_missed = False
    for subject, figure in figures:
        any_missed |= figure.is_missed()
        target = figure.target() + (" MISSED" if figure.is_missed() else "")
        digits = 2 if figure.unit == "×" else 1
        measured = f"{figure.value:,.{digits}f} {figure.unit:2}"
        print_row(subject, figure.what, measured, target, figure.note)
    return any_missed
