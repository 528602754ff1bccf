"""The account of how a table became lifetime data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

_MOST_SHOWN = 20


@dataclass(frozen=True)
class Reading:
    """What `read_data` did with each column, status value and line."""

    origin: str
    # Pairs of a column's name and its role, and of a status value and its meaning.
    columns: tuple[tuple[str, str], ...]
    status: tuple[tuple[str, str], ...]
    # Pairs of a line's number and the reason.
    skipped: tuple[tuple[int, str], ...]
    unused: tuple[str, ...]
    # What was assumed, and the argument that settles it. These go into each fit's notes.
    warnings: tuple[str, ...]

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Reading:
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        return cls(**{name: frozen(value) for name, value in fields.items()})

    def lines(self) -> list[str]:
        by_reason = defaultdict(list)
        for line, reason in self.skipped:
            by_reason[reason].append(str(line))
        parts = {
            "Columns used": _some(f"{name!r} as {role}" for name, role in self.columns),
            "Status": _some(f"{value!r} = {meaning}" for value, meaning in self.status),
            "Lines skipped": "; ".join(f"{_some(at)} ({why})" for why, at in by_reason.items()),
            "Columns not used": _some(map(repr, self.unused)),
        }
        return [
            f"Read from {self.origin}",
            *(f"{title}: {text}" for title, text in parts.items() if text),
            *(f"Warning: {text}" for text in self.warnings),
        ]

    def __str__(self) -> str:
        return "\n  ".join(self.lines())


def _some(items: Iterable[str]) -> str:
    listed = list(items)
    rest = len(listed) - _MOST_SHOWN
    return ", ".join(listed[:_MOST_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")
