"""Figures as Markdown tables."""

from collections.abc import Iterable, Sequence


def figure(value: float) -> str:
    """Keep three significant digits, or all those before the point."""
    return f"{value:,.0f}" if abs(value) >= 99.5 else f"{value:.3g}"


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """Print a table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        cells = (cell if isinstance(cell, str) else figure(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
