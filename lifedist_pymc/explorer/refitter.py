"""Run the latest job off the main thread, and drop those that it has overtaken."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress


class Refitter[T]:
    """One job runs at a time. `deliver` gets its result or its error, if it is still the latest."""

    def __init__(self, deliver: Callable[[T | Exception], None]) -> None:
        self._deliver = deliver
        # Held during a delivery, so that whoever holds it sees no result arrive.
        self.lock = threading.Condition(threading.RLock())
        self._latest: Callable[[], T] | None = None
        self._due, self._running = 0.0, False

    def submit(self, job: Callable[[], T] | None, pause: float = 0.0) -> None:
        """It starts once `pause` seconds pass with no other. None only cancels."""
        with self.lock:
            self._latest, self._due = job, time.monotonic() + pause
            self.lock.notify_all()
            if job is not None and not self._running:
                self._running = True
                # Not a daemon: a process that ends inside compiled code may crash.
                threading.Thread(target=self._work, name="lifedist-explorer").start()

    def wait(self, timeout: float | None = None) -> bool:
        with self.lock:
            self._due = 0.0
            self.lock.notify_all()
            return self.lock.wait_for(lambda: self._latest is None, timeout)

    def _next(self) -> Callable[[], T] | None:
        with self.lock:
            while self._latest is not None and (left := self._due - time.monotonic()) > 0:
                self.lock.wait(left)
            self._running = self._latest is not None
            return self._latest

    def _work(self) -> None:
        while (job := self._next()) is not None:
            outcome: T | Exception
            try:
                outcome = job()
            except Exception as error:
                outcome = error
            with self.lock:
                if job is self._latest:
                    self._latest = None
                    self.lock.notify_all()
                    try:
                        self._deliver(outcome)
                    except Exception as error:
                        # The thread must outlive any error, or no later job would run.
                        with suppress(Exception):
                            self._deliver(error)
