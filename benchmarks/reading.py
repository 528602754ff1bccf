"""The time that read_data takes on a million rows, against pandas.read_csv on the same file.

Exits non-zero if a form is more than 5 times as slow. Usage: python benchmarks/reading.py
"""

import csv
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lifedist_pymc as ld

ROWS, TARGET = 10**6, 5


def forms():
    """Each form's name, its text, and the arguments of pandas and of read_data."""
    rng = np.random.default_rng(0)
    time, failed = (1 + 1000 * rng.weibull(1.5, ROWS)).round(4), rng.random(ROWS) < 0.5
    plain = pd.DataFrame({"time": time, "status": failed.astype(int)})
    ends = pd.DataFrame({"lower": time, "upper": np.where(failed, time + 5, np.nan).round(4)})
    patients = plain.assign(id=[f"P{i}" for i in range(ROWS)], sex=rng.choice(["F", "M"], ROWS))
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 999, ROWS), "D")
    end = (start + pd.to_timedelta(rng.integers(1, 999, ROWS), "D")).where(failed)
    dates = pd.DataFrame({"Install date": start, "Failure date": end})
    text, european = partial(pd.DataFrame.to_csv, index=False), {"sep": ";", "decimal": ","}

    yield "time and status", text(plain), {}, {}
    yield "17 digits", text(plain.assign(time=time / 7)), {}, {}
    yield "NA in upper", text(ends, na_rep="NA"), {}, {}
    yield "* in upper", text(ends, na_rep="*"), {}, {}
    yield "a last comment", text(plain) + "# the end\n", {}, {}
    yield "a totals row", text(plain) + f"Total,{failed.sum()}\n", {}, {}
    yield "status words", text(plain.assign(status=np.where(failed, "F", "S"))), {}, {}
    yield "causes", text(plain.assign(cause=np.where(failed, "seal", ""))), {}, {}
    yield "id and sex", text(patients), {}, {}
    yield "semicolons", text(plain, **european), european, {}
    yield "all quoted", text(plain, quoting=csv.QUOTE_ALL), {}, {}
    yield "R's write.table", ends.to_csv(sep=" ", na_rep="NA", index_label=False), {"sep": " "}, {}
    yield "dates", text(dates), {}, {"as_of": "2022-01-01"}


def main():
    print("| Form | pandas (s) | read_data (s) | Ratio |\n|---|---|---|---|")
    worst = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, text, theirs, ours in forms():
            path.write_text(text)
            calls = partial(pd.read_csv, path, **theirs), partial(ld.read_data, path, **ours)
            peer, own = (min(timeit.repeat(call, number=1, repeat=3)) for call in calls)
            print(f"| {name} | {peer:.2f} | {own:.2f} | {own / peer:.1f} |", flush=True)
            worst = max(worst, own / peer)
    return worst > TARGET


if __name__ == "__main__":
    sys.exit(main())
