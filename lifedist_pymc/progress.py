"""A line that says what is being done, once that has taken a while and if anyone is watching."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TextIO

# Seconds before the line appears, and between its updates.
PATIENCE, TICK = 2.0, 0.5


class _Line:
    """A thread redraws it, so that it moves even during one long call."""

    def __init__(self, stream: TextIO) -> None:
        self.stages: list[str] = []
        self._stream, self._width, self._start = stream, 0, time.monotonic()

    def resume(self) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)
        self._thread.start()

    def pause(self) -> None:
        self._stop.set()
        self._thread.join()
        if self._width:
            self._write("", end="\r")

    def _tick(self) -> None:
        wait = max(PATIENCE - (time.monotonic() - self._start), TICK)
        while not self._stop.wait(wait):
            self._write(
                f"{', '.join(self.stages).capitalize()}: {time.monotonic() - self._start:.0f} s"
            )
            wait = TICK

    def _write(self, text: str, end: str = "") -> None:
        print(f"\r{text:{self._width}}", end=end, file=self._stream, flush=True)
        self._width = len(text)


# A list with the line of the outermost step, or an empty one if that step shows none.
_current: ContextVar[list[_Line] | None] = ContextVar("progress", default=None)


def _watched_stream() -> TextIO | None:
    if os.environ.get("LIFEDIST_PROGRESS") == "0":
        return None
    if type(sys.stdout).__module__.startswith("ipykernel"):
        # A notebook paints the other stream red.
        return sys.stdout if threading.current_thread() is threading.main_thread() else None
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def _line(shown: bool) -> Iterator[list[str]]:
    """The stages of the line that is already up, or else of a new one."""
    if (lines := _current.get()) is not None:
        yield lines[0].stages if lines else []
        return
    lines = [_Line(stream)] if shown and (stream := _watched_stream()) else []
    token = _current.set(lines)
    for line in lines:
        line.resume()
    try:
        yield lines[0].stages if lines else []
    finally:
        _current.reset(token)
        for line in lines:
            line.pause()


@contextmanager
def working(on: str, shown: bool = True) -> Iterator[list[str]]:
    """Name a step. The outermost step says whether any is shown."""
    with _line(shown) as stages:
        stages.append(on)
        try:
            yield stages
        finally:
            stages.pop()


def announced[**P, T](on: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`working` as a decorator. With contextlib's, warnings would point there, not at the user."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> T:
            with working(on):
                return function(*args, **kwargs)

        return run

    return decorate


def counted[T](items: Sequence[T], stages: list[str]) -> Iterator[T]:
    """The items, with a count of them after the name of the step that gave these `stages`."""
    position, name = len(stages) - 1, stages[-1]
    for i, item in enumerate(items, start=1):
        stages[position] = f"{name} {i} of {len(items)}"
        yield item


@contextmanager
def giving_way(to_a_bar: bool) -> Iterator[None]:
    """Take the line down while a sampler draws its own."""
    lines = (_current.get() or []) if to_a_bar else []
    for line in lines:
        line.pause()
    try:
        yield
    finally:
        for line in lines:
            line.resume()
