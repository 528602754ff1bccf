"""Findings about a fit, and how they reach the user."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import TrustWarning
from lifedist_pymc.families.family import Family
from lifedist_pymc.process import PACKAGE

_quiet = ContextVar("quiet", default=False)


class Finding(NamedTuple):
    text: str
    # Whether medians, intervals or predictions cannot be trusted.
    serious: bool = False


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a caller that reports the notes itself. Unlike a filter, it is for one thread."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(messages: Iterable[str]) -> None:
    """Raise one warning for all the messages, at the user's own line."""
    if (text := " ".join(messages)) and not _quiet.get():
        warnings.warn(text, TrustWarning, skip_file_prefixes=(PACKAGE,))


def listed(names: Iterable[str]) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def about_the_model(family: Family, data: LifetimeData) -> list[Finding]:
    """What holds whatever the method."""
    findings = [Finding(text) for text in (data.reading.warnings if data.reading else ())]
    if not family.has_scale and family.upper == float("inf"):
        unit = f" ({data.unit})" if data.unit else ""
        findings.append(
            Finding(
                f"{family.name} has no scale parameter, so the result depends on the unit of "
                f"time{unit}. For one that does not, use a family with a scale, such as "
                f"'scaled({family.name})'."
            )
        )
    if family.causes and not data.causes:
        findings.append(
            Finding(
                "The data name no causes, so only the shape of the hazard tells the risks apart. "
                "Give the causes with cause=, or rely on all-cause quantities alone."
            )
        )
    return findings
