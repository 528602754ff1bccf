"""Machine code is used only while it compiles, agrees with NumPy, and is not switched off."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

SWITCH = "LIFEDIST_NATIVE"
# Far above the rounding error of a sum of rows, and far below anything that moves a posterior.
_ABSOLUTE, _RELATIVE = 1e-5, 1e-8
# A log density below this has no mass, and its terms may overflow on either route.
_NEGLIGIBLE = -1e12


class Guard:
    """Shared by everything that is compiled for one likelihood. One fault retires it all."""

    fault: str | None = None

    @property
    def allows(self) -> bool:
        off = os.environ.get(SWITCH, "").strip().lower() in ("0", "false", "no", "off")
        return not (off or self.fault)

    @contextmanager
    def compiling(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # LLVM and the system's loader can fail in any way
            self.fault = f"could not be compiled ({type(error).__name__})"

    def accepts(
        self,
        found: np.ndarray,
        expected: np.ndarray,
        absolute: np.ndarray | float = _ABSOLUTE,
    ) -> bool:
        same = np.isclose(found, expected, _RELATIVE, absolute)
        lost = [~((values > _NEGLIGIBLE) & (values < np.inf)) for values in (found, expected)]
        if not (same | (lost[0] & lost[1])).all():
            self.fault = "disagreed with NumPy"
        return not self.fault

    @property
    def notes(self) -> list[str]:
        if not self.fault:
            return []
        return [
            f"The machine code for this model {self.fault}, so NumPy and PyMC were used instead. "
            f"The result is unaffected, but took longer. Set {SWITCH}=0 to skip the attempt, and "
            "please report this with your system and processor."
        ]
