"""How the speed benchmarks take and print their times."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats


def five_runs(work, warm_up=True):
    """The seconds and the result of `work(i)`, for i from 1 to 5."""
    if warm_up:
        work(0)
    runs = []
    for i in range(1, 6):
        start = time.perf_counter()
        result = work(i)
        runs.append((time.perf_counter() - start, result))
    return runs


def median_time(runs):
    return np.median([seconds for seconds, _ in runs])


def timed(work, warm_up=True):
    runs = five_runs(lambda _: work(), warm_up)
    return median_time(runs), runs[-1][1]


def report(work, target, ours, theirs, answers, unit="s"):
    """`answers` says whether both sides were right, or else what was found."""
    ratio = theirs / ours if unit == "s" else ours / theirs
    if not isinstance(answers, str):
        answers = "right" if answers else "WRONG"
    cells = work, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}", f"{ratio:.3g}×", f"{target}×"
    print(f"| {' | '.join(cells)} | {answers} |", flush=True)


def medians_agree(ours, theirs):
    """Whether each pair of samples has medians within a fifth of an sd."""
    pairs = zip(ours, theirs, strict=True)
    return all(abs(np.median(a) - np.median(b)) < 0.2 * float(b.std()) for a, b in pairs)


def ess_rate(runs, chains_of):
    """The median over runs of the smallest bulk ESS a second."""
    return np.median([min(map(array_stats.ess, chains_of(r))) / seconds for seconds, r in runs])


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report_first_fits(work, scripts, is_right):
    """Ours and the peer's script each print a number. They run on empty caches, then full ones."""
    with tempfile.TemporaryDirectory() as root:

        def run(script, folder):
            caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
            command, here = [sys.executable, "-c", script], Path(__file__).parent
            return float(subprocess.check_output(command, cwd=here, env=os.environ | caches))

        folders = {"cold": lambda: tempfile.mkdtemp(dir=root), "warm": lambda: root}
        for cache, folder in folders.items():
            runs = [timed(lambda s=s, f=folder: run(s, f()), cache == "warm") for s in scripts]
            seconds, answers = zip(*runs, strict=True)
            report(f"{work}, {cache} cache", 1, *seconds, all(map(is_right, answers)))
