"""State that belongs to the whole process, changed in ways that are safe across threads."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# Warnings skip the frames in here, so as to point at the user's own line.
PACKAGE = os.path.dirname(__file__) + os.sep

# `warnings.catch_warnings` restores the filters that it found. Two that overlap in time would each
# restore the other's, so whatever swaps them, here or inside PyMC, holds this.
filters_lock = threading.RLock()


@contextmanager
def own_warning_filters() -> Iterator[None]:
    """Inside this, filters may be added. Every thread sees them, so keep them narrow and brief."""
    with filters_lock, warnings.catch_warnings():
        yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """Holds BLAS to one thread from the first entry to the last exit, across threads."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
