"""Decide which column holds what, or ask."""

from typing import Any

import numpy as np

from lifedist_pymc.data import checks
from lifedist_pymc.data.cells import looks_like_status, status_code
from lifedist_pymc.data.headers import Heading, heading, key_of
from lifedist_pymc.data.table import Table, is_blank, looks_numeric
from lifedist_pymc.errors import DataError


class Roles:
    """`found` maps "time", "event" and the other roles to the positions of their columns."""

    def __init__(self, table: Table, asked: dict[str, Any]) -> None:
        self.table = table
        self.headings: list[Heading] = list(map(heading, table.names or [""] * len(table.columns)))
        self.found: dict[str, int] = {}
        self.settled: set[str] = set()
        for role, name in asked.items():
            if name is not None:
                self._take_named(role, name)
        self._find_times()
        # One column may give both the status and the cause.
        shared = [k for k in [self.found.get("event")] if k is not None]
        shared = [k for k in shared if self.headings[k].role == "cause"]
        self._take_only("cause", self._filled(self._free("cause")) or shared)
        self._take_only("entry", self._free("entry"))
        self._find_count()
        self._find_event()

    def _listed(self, columns: Any) -> str:
        names = [checks.shown(self.headings[k].text or k + 1) for k in columns]
        return ", ".join(names[:20]) + ", ..." * (len(names) > 20)

    def _take_named(self, role: str, name: Any) -> None:
        if not isinstance(name, str | int | np.integer) or name is True:
            raise DataError(f"{role}= names a column. To pass values, use LifetimeData.")
        text, every = str(name), range(len(self.headings))
        matches = (
            [k for k in every if self.table.names and self.table.names[k] == text]
            or [k for k in every if key_of(self.headings[k].text) == key_of(text) != ""]
            or [k for k in every if self.headings[k].key == key_of(text) != ""]
            or [k for k in every if str(k + 1) == text]
        )
        self.settled.add(role)
        if len(matches) == 1:
            self.found[role] = matches[0]
            sharing = {other for other, k in self.found.items() if k == matches[0]}
            if len(sharing) > 1 and sharing not in ({"event", "cause"}, {"lower", "upper"}):
                raise DataError(
                    f"Column {text!r} is given for both {' and '.join(sorted(sharing))}."
                )
        elif matches or text.casefold() not in {"none", "false"}:
            raise DataError(
                f"{role}={text!r} matches {'several columns' if matches else 'no column'}. "
                f"Give one of {self._listed(every)}, or its number from 1."
            )

    def _free(self, *roles: str | None) -> list[int]:
        """Unused columns whose names suggest one of these roles."""
        used = self.found.values()
        return [k for k, name in enumerate(self.headings) if name.role in roles and k not in used]

    def _filled(self, columns: list[int]) -> list[int]:
        return [k for k in columns if not all(map(is_blank, self.table.columns[k]))]

    def _numeric(self, columns: list[int]) -> list[int]:
        return [k for k in columns if any(map(looks_numeric, self.table.columns[k][:100]))]

    def _take_only(self, role: str, columns: list[int]) -> None:
        if role in self.settled or not columns:
            return
        columns = self._filled(columns) or columns
        if len(columns) > 1:
            raise DataError(
                f"Columns {self._listed(columns)} could each be the {role}. "
                f"Choose one with {role}=."
            )
        self.found[role] = columns[0]
        self.settled.add(role)

    def _ask(self, role: str, columns: list[int], meaning: str) -> None:
        if columns and role not in self.settled:
            name = self._listed(columns[:1])
            raise DataError(
                f"Column {name} may hold {meaning}. If it does, give {role}={name}; "
                f"if no column does, give {role}='none'."
            )

    def _find_times(self) -> None:
        if "time" in self.found and self.found.keys() & {"lower", "upper"}:
            raise DataError("Give either time=, or lower= and upper=, not both.")
        if "time" not in self.found:
            self._find_bounds()
        if "lower" in self.found:
            return
        if len(self.headings) == 1 and not self.found:
            self.found["time"] = 0
        if "time" not in self.found:
            self._find_time()
        self._ask("entry", self._free("start") * (not self._free("entry")), "ages at entry")

    def _find_bounds(self) -> None:
        named = self.found.keys() & {"lower", "upper"}
        lower, upper = (
            [k for k, name in enumerate(self.headings) if name.role == role]
            for role in ("lower", "upper")
        )
        if not named and not (lower and upper):
            return
        if not named and (times := self._free("time")):
            raise DataError(
                f"The times could be in column {self._listed(times)}, or between "
                f"{self._listed(lower + upper)}. Choose with time=, or with lower= and upper=."
            )
        self._take_only("lower", lower)
        self._take_only("upper", upper)
        if not self.found.keys() >= {"lower", "upper"}:
            raise DataError("Intervals need two columns. Give both lower= and upper=.")

    def _find_time(self) -> None:
        start, stop = self._free("start"), self._free("stop")
        if start and stop and not self._free("time") and "entry" not in self.settled:
            if not self._free("event") and "event" not in self.settled:
                raise DataError(
                    f"Columns {self._listed(start + stop)} may be the ends of an interval "
                    "(give lower= and upper=) or ages at entry and exit (give entry= and time=)."
                )
            self._take_only("entry", start)
        others = self._numeric(self._free("maybe time", None))
        others = [k for k in others if not looks_like_status(self.table.columns[k])] or others
        columns = self._numeric(self._free("time", "stop")) or self._free("time") or others
        if self.table.names is None:
            raise DataError(
                f"There are {len(self.headings)} columns and no header. Give the columns by "
                "number, as in time=1, event=2; or time='all' if every value is a time; "
                "or decimal=',' if the commas are decimal marks."
            )
        if not columns:
            raise DataError(
                f"No column of times was found among {self._listed(range(len(self.headings)))}. "
                "Name it with time=, or give lower= and upper=."
            )
        self.settled.discard("time")
        self._take_only("time", columns)

    def _find_count(self) -> None:
        counts = self._free("count")
        if "lower" in self.found and not counts:
            counts = [k for k in self._free("event") if self.headings[k].key == "failures"]
        numbering = [k for k in counts if self.headings[k].key == "n" and self._numbers_rows(k)]
        doubtful = [k for k in self._free("maybe count") if self._whole(k)]
        doubtful = [k for k in doubtful if not self._numbers_rows(k)]
        self._ask("count", numbering or doubtful * (not counts), "the number of units in each row")
        self._take_only("count", counts)
        self._ask("removed", self._free("removed"), "the units withdrawn at each failure")

    def _numbers_rows(self, column: int) -> bool:
        cells = [status_code(cell) for cell in self.table.columns[column][:100]]
        return len(cells) > 1 and cells == [str(i + 1) for i in range(len(cells))]

    def _whole(self, column: int) -> bool:
        return all(status_code(cell).isdigit() for cell in self.table.columns[column][:100])

    def _find_event(self) -> None:
        self._take_only("event", self._free("event"))
        if "event" not in self.settled and "lower" not in self.found:
            unnamed = self._free(None, "time", "maybe time", "upper", "lower")
            unnamed += [k for k in self._free("id") if k and not self.headings[k].key]
            flags = [k for k in unnamed if looks_like_status(self.table.columns[k])]
            self._ask("event", flags, "the status (failed or still running)")
