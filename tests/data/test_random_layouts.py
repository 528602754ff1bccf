"""Known data, written in many layouts, come back as they were or with a message."""

import csv
import io
import warnings

import numpy as np
import pytest
from support import rows_of

from lifedist_pymc import DataError, LifetimeData, read_data

STATUS_COLUMNS = [
    ("status", "0", "1"),
    ("Event", "Censored", "Failed"),
    ("State", "S", "F"),
    ("dead", "no", "yes"),
    ("Result", "Pass", "Fail"),
    ("CNSR", "1", "0"),
    ("c", "1", "0"),
    ("censored", "TRUE", "FALSE"),
    ("flag", "b", "a"),
    ("code", "1", "2"),
    ("Type", "Right", "Exact"),
]
EXTRA_COLUMNS = {
    "repaired": ["no", "yes"],
    "arm": ["low", "high", "none"],
    "partner": ["dead", "alive"],
    "side": ["left", "right"],
    "spare": ["failed", "running", "removed"],
    "smoker": ["0", "1"],
    "topic": ["time", "status", "count", "event"],
    "age": ["35", "48", "52", "61", "77"],
}


def a_table(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    rows = pick(2, 3, 5, 12, 12, 1100)
    time = (100 + 900 * rng.random(rows)).round(pick(0, 1, 2))
    event = rng.permutation([1, 0, *rng.integers(0, 2, rows - 2)])
    name, *codes = pick(*STATUS_COLUMNS)
    columns = {pick("time", "Hours", "Kilocycles", "t", "AVAL", "wk_obs"): [f"{t:g}" for t in time]}
    columns[name] = [codes[e] for e in event]
    count = entry = None
    if pick(0, 1):
        count = rng.integers(2, 40, rows)
        columns[pick("count", "Qty", "Weight", "number of events", "No. of fans", "wt")] = count
    if pick(0, 0, 1):
        entry = rng.integers(2, 90, rows)
        columns[pick("entry", "Truntime", "t0", "start", "tl")] = entry
    for extra in rng.choice(list(EXTRA_COLUMNS), rng.integers(4), replace=False):
        columns[extra] = rng.choice(EXTRA_COLUMNS[extra], rows)
    names = list(rng.permutation(list(columns)))
    table = [names, *zip(*(map(str, columns[name]) for name in names), strict=True)]
    return table, LifetimeData(time, event, count, entry), pick


def written(table, pick):
    layout = pick(",", ";", "\t", "|", "r", "r tab", "aligned", "tabs")
    if layout == "aligned":
        pad = pick(str.ljust, str.rjust)
        lines = ["".join(pad(cell, 19) for cell in row) for row in table]
    elif layout == "tabs":
        lines = ["".join(c + "\t" * (1 + (len(c) < 4)) for c in row).rstrip() for row in table]
    elif layout.startswith("r"):
        sep = " " if layout == "r" else "\t"
        quoted = [[c if c[0].isdigit() else f'"{c}"' for c in row] for row in table]
        lines = [sep.join([f'"{i}"', *row] if i else row) for i, row in enumerate(quoted)]
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=layout, quoting=pick(0, csv.QUOTE_ALL)).writerows(table)
        lines = text.getvalue().splitlines()
    title = pick([], [], ["Life test"], ["Fans, dead or alive", ""], ["# no low counts"])
    return "\n".join([*title, *lines, *pick([], [], ["# the end"])])


@pytest.mark.parametrize("seed", range(4))
def test_the_data_or_a_message_and_never_other_data(seed):
    rng, read = np.random.default_rng(seed), 0
    for _ in range(250):
        table, truth, pick = a_table(rng)
        text = written(table, pick)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                data = read_data(text)
            except DataError as error:
                assert "=" in str(error), text[:500]
                continue
        assert data.n >= len(truth) == len(data), text[:500]
        assert caught or rows_of(data) == rows_of(truth), text[:500]
        read += not caught
    # Half of the status columns and most of the others call for a question.
    assert read > 25
