"""Write lifelines.json. lifelines holds pandas back, so run this in an environment of its own.

Usage: pip install . lifelines pytest; PYTHONPATH=tests python tests/reference/make_lifelines.py
"""

import json
from pathlib import Path

import lifelines
import numpy as np
from support import ROW_KINDS, rows_of_kind

FITTERS = {
    "weibull": lifelines.WeibullFitter,
    "lognormal": lifelines.LogNormalFitter,
    "log_logistic": lifelines.LogLogisticFitter,
    "exponential": lifelines.ExponentialFitter,
}


def maximum(family, kind):
    data, fitter = rows_of_kind(kind), FITTERS[family]()
    if kind == "left":
        fitter.fit_left_censoring(data.upper, data.exact)
    elif kind == "interval":
        fitter.fit_interval_censoring(data.lower, data.upper)
    else:
        entry = data.entry if kind == "entry" else None
        fitter.fit(data.time, data.event, entry=entry, weights=data.count)
    return fitter.log_likelihood_


def kaplan_meier(rng):
    time = rng.integers(3, 25, 80)
    entry = np.minimum(rng.integers(0, 10, 80) * rng.integers(0, 2, 80), time - 1)
    rows = {"time": time, "event": rng.random(80) < 0.7, "count": rng.integers(1, 4, 80)}
    units = [np.repeat(column, rows["count"]) for column in (time, rows["event"], entry)]
    fitter = lifelines.KaplanMeierFitter().fit(*units[:2], entry=units[2])
    return {
        "rows": rows | {"entry": entry},
        "times": fitter.timeline,
        "survival": fitter.survival_function_.iloc[:, 0],
        "limits": fitter.confidence_interval_.loc[np.unique(time[rows["event"]])].to_numpy(),
    }


def turnbull():
    lower, upper = np.array([0, 1.5, 2.2, 4.1, 0.5, 3.3]), np.array([2, 3, 5, 6, 1, 4.5])
    fitter = lifelines.KaplanMeierFitter().fit_interval_censoring(lower, upper, tol=1e-9)
    survival = fitter.survival_function_.loc[upper].min(axis=1)
    return {"lower": lower, "upper": upper, "survival": survival}


def aalen_johansen(rng):
    time, cause = rng.exponential(size=100), rng.integers(0, 3, 100)
    entry, curves = time * rng.random(100) * (rng.random(100) < 0.3), {}
    for label in (1, 2):
        fitter = lifelines.AalenJohansenFitter(calculate_variance=False)
        curve = fitter.fit(time, cause, label, entry=entry).cumulative_density_.iloc[:, 0]
        curves[label] = {"times": curve.index, "incidence": curve}
    rows = {"time": time, "event": cause > 0, "entry": entry, "cause": cause}
    return {"rows": rows, "curves": curves}


values = {
    "version": lifelines.__version__,
    "loglik": {f: {kind: maximum(f, kind) for kind in ROW_KINDS[:-1]} for f in FITTERS},
    "kaplan_meier": kaplan_meier(np.random.default_rng(1)),
    "turnbull": turnbull(),
    "aalen_johansen": aalen_johansen(np.random.default_rng(1)),
}
text = json.dumps(values, default=lambda array: np.asarray(array).tolist())
Path(__file__).with_name("lifelines.json").write_text(text + "\n")
