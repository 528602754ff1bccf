"""What a column's name says about its role and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

UNITS = frozenset(
    [
        "ns",
        "µs",
        "μs",
        "us",
        "ms",
        "s",
        "sec",
        "secs",
        "seconds",
        "min",
        "mins",
        "minutes",
        "h",
        "hr",
        "hrs",
        "hours",
        "d",
        "days",
        "wk",
        "wks",
        "weeks",
        "mo",
        "months",
        "y",
        "yr",
        "yrs",
        "years",
        "cycles",
        "kcycles",
        "revolutions",
        "revs",
        "km",
        "kilometres",
        "kilometers",
        "miles",
        "mpa",
        "gpa",
        "psi",
        "ksi",
        "kv",
    ]
)
_TIME_WORDS = frozenset(
    [
        "time",
        "times",
        "lifetime",
        "lifetimes",
        "life",
        "duration",
        "durations",
        "ttf",
        "tbf",
        "tte",
        "futime",
        "survtime",
        "stime",
        "mileage",
        "exit",
        "zeit",
        "lebensdauer",
        "dauer",
        "temps",
        "durée",
        "tiempo",
        "tempo",
        "tijd",
    ]
)
_STATUS_WORDS = frozenset(
    [
        "event",
        "events",
        "status",
        "fustat",
        "failed",
        "failure",
        "failures",
        "fail",
        "dead",
        "death",
        "died",
        "observed",
        "delta",
        "state",
        "outcome",
        "indicator",
        "uncensored",
        "ereignis",
        "ausfall",
        "statut",
        "estado",
    ]
)
# In a column with such a name, 1 may mean either.
_REVERSED = re.compile(r"(?<!un)cens|suspen|surviv(ed|or)|alive|running|run ?out")
_BOUND = "( (bound|limit|end|endpoint|time))?"
_ROLES = {
    "count": "counts?|n|freq|frequency|quantity|qty|(number|num|no|n)( of)? units|number in state",
    "entry": "(delayed )?entry( time| age)?|(time|age) (at|of) entry|enter|entered"
    "|(left )?trunc(ation|ated)?( time| age)?",
    "cause": "causes?|((failure|fail|death) )?(mode|cause)( id| code)?|(failure|event) type"
    "|(cause|mode|type) of (failure|death)|ursache",
    "lower": f"(time |interval )?(lower|left|low|lo|l|lb){_BOUND}|interval start|start interval"
    "|last inspect(ion|ed)",
    "upper": f"(time |interval )?(upper|right|high|hi|r|u|ub){_BOUND}|interval end|end interval",
    "start": "(t ?|time |age )?(start|begin|from)( time| age)?",
    "stop": "(t ?|time |age )?(stop|end|to)( time| age)?",
    "removed": "removed|removals?|withdrawn|withdrawals?",
    "maybe count": "number|num|weights|units",
    "unit": "unit|time units?|uom",
    "id": r"(.* )?(id|index|serial|sn)|no|nr|i|obs|row|item|sample|specimen|subject|patient|rank"
    r"|(unit|item|serial|sample|specimen) (no|number)|unnamed \d+|",
}
_BRACKETS = str.maketrans("（）［］", "()[]")
_GENERIC = {"time", "times", "t", "x", "lower", "upper", "left", "right", "stop", "end", "exit"}


@dataclass(frozen=True)
class Heading:
    text: str
    key: str
    label: str | None
    unit: str | None
    role: str | None

    @property
    def is_reversed(self) -> bool:
        return bool(_REVERSED.search(self.text.casefold()))


def tidy(text: str) -> str:
    """Without stray spaces and invisible characters, in one Unicode form."""
    if not text.isascii():
        text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def key_of(text: str) -> str:
    """The form in which names are compared."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", tidy(text)).casefold()))


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    text = tidy(text)
    name, unit = _split_unit(text[:200].translate(_BRACKETS))
    key = key_of(name)
    role = _role(key) or _role(key_of(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    if key in UNITS and len(key) > 1 and key != "min":
        name, unit, role = "", unit or name, role or "time"
    elif role is None and unit and unit.casefold() in UNITS:
        role = "maybe time"
    if unit and unit.casefold() in UNITS and len(unit) > 3:
        unit = unit.casefold()
    label = None if key in _GENERIC or not name else name.replace("_", " ")
    return Heading(text, key, label, unit, role)


def _split_unit(text: str) -> tuple[str, str | None]:
    if match := re.fullmatch(r"(.+?)[ _]?[(\[] ?(?:in )?([^()\[\]]+?) ?[)\]]", text):
        return match[1], match[2]
    match = re.fullmatch(r"(.+?)(?:[ _]in[ _]| ?[/,] ?|[ _.])([^\W_]+)", text, re.IGNORECASE)
    if match and match[2].casefold() in UNITS and key_of(text) != "f s":
        return match[1], match[2]
    return text, None


def _role(key: str) -> str | None:
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, key):
            return role
    words = set(re.sub(r"\d", " ", key).split())
    if words & {"date", "stamp"}:
        return None
    if words & _TIME_WORDS or key == "t" or re.match(r"(age|cycles|hours|days) (at|to) ", key):
        return "time"
    if words & _STATUS_WORDS or _REVERSED.search(key) or key in {"f s", "f or s", "e"}:
        return "event"
    if key in {"age", "x", "value", "values", "data", "week", "day", "month", "year", "hour"}:
        return "maybe time"
    return None
