"""What a study finds, and its forms as text and as JSON."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from matplotlib.figure import Figure

MARGIN = 0.1


def better(error: float, other: float) -> bool:
    """The rule of every study: one error is better than another if it is lower by a tenth."""
    return error <= (1 - MARGIN) * other


@dataclass(frozen=True)
class Claim:
    """A finding of a paper, with the paper's figures for it and ours."""

    name: str
    published: dict[str, float] | str
    """In words where the paper only plots them."""
    measured: dict[str, float]
    holds: bool

    @classmethod
    def judge(
        cls,
        name: str,
        published: dict[str, float] | str,
        measured: dict[str, Any],
        test: Callable[..., Any],
    ) -> "Claim":
        """`test` gets the measured figures in order, so a verdict rests on nothing unreported."""
        figures = {key: float(value) for key, value in measured.items()}
        return cls(name, published, figures, bool(test(*figures.values())))


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    """Each is a label, then figures."""
    decimals: int = 3

    def __str__(self) -> str:
        """Markdown, aligned to be read as it is."""
        cells = [list(self.columns)] + [
            [cell if isinstance(cell, str) else f"{cell:.{self.decimals}f}" for cell in row]
            for row in self.rows
        ]
        first, *widths = (max(2, *map(len, column)) for column in zip(*cells, strict=True))
        cells.insert(1, ["-" * first, *(":".rjust(width, "-") for width in widths)])
        lines = (
            " | ".join([label.ljust(first), *map(str.rjust, figures, widths)])
            for label, *figures in cells
        )
        return f"{self.title}\n\n" + "\n".join(f"| {line} |" for line in lines)


@dataclass(frozen=True)
class Study:
    title: str
    tables: list[Table]
    claims: list[Claim]
    figure: Figure

    def __str__(self) -> str:
        verdicts = (
            f"{'HOLDS' if claim.holds else 'FAILS'}  {claim.name}\n"
            f"       published: {_figures(claim.published)}\n"
            f"       measured:  {_figures(claim.measured)}"
            for claim in self.claims
        )
        return "\n\n".join([self.title, *map(str, self.tables), "\n".join(verdicts)])

    def to_json(self) -> dict[str, Any]:
        return {
            "format": 1,
            "title": self.title,
            "claims": [asdict(claim) for claim in self.claims],
            "tables": [
                {"title": table.title, "columns": table.columns, "rows": table.rows}
                for table in self.tables
            ],
        }


def _figures(figures: dict[str, float] | str) -> str:
    if isinstance(figures, str):
        return figures
    return ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
