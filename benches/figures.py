"""A measured figure, printed beside its bar."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    bar: float | None = None
    """The most that is allowed, where there is a limit."""

    @property
    def holds(self) -> bool:
        return self.bar is None or self.value <= self.bar

    def __str__(self) -> str:
        value = f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"
        verdict = "" if self.bar is None else f"at most {self.bar:<5g} {'ok' if self.holds else 'SHORT'}"
        return f"  {self.name:<66} {value:>7} {self.unit:<3} {verdict}".rstrip()
