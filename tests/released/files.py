"""Small saved fits with every kind of axis, method and generator.

For a new format, run this file in the release that first writes it, with the version's number and
the cases whose files it changes.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import preliz as pz

import lifedist_pymc as ld

SAVED = Path(__file__).with_name("saved")
TIMES = [0.4, 0.9, 1.3, 1.4, 1.9, 2.1, 2.2, 2.8, 3.3, 3.9, 4.6, 5.0]
DATA = ld.LifetimeData(TIMES, [1] * 11 + [0], [1] * 11 + [3], unit="hours")
CAUSED = ld.LifetimeData(TIMES, cause=["shock", "wear", None] * 4)
GROUPED = ld.LifetimeData.intervals([0, 1, 2, 4], [1, 2, 4, np.inf], [3, 5, 6, 2], [0, 0, 0.5, 0])
WEIGHTED = ld.LifetimeData(TIMES, weight=[0.5, 1.5] * 6, right_truncation=[40] * 12)
COVARIATES = {"temp": [90, 80, 95, 70, 85, 60, 75, 50, 65, 55, 40, 45], "line": list("ab") * 6}
TESTED = ld.LifetimeData(TIMES, covariates=COVARIATES | {"batch": list("xyz") * 4})
REGRESSION = {"formula": "arrhenius(temp) + line", "varying": {"shape": "line"}}
# Its parameters are bounded below, above, on both sides, and not at all.
OWN = ld.Family(
    "own",
    {"a": (1, np.inf), "b": (-np.inf, 2), "c": (-1, 3), "d": (-np.inf, np.inf)},
    log_cumhazard=lambda x, a, b, c, d: (a - 0.5) * np.log(x) + b + c * x / (9 + 9 * x) + d,
)
FIRM = {"shape": pz.Gamma(8, 4), "scale": pz.Gamma(9, 3)}
CASES = {
    "own_axes": (OWN, DATA, None, "laplace", {}),
    "linear_axis": ("gompertz", GROUPED, None, "quadrature", {"tolerance": 0.1}),
    "bounded_priors": (
        "weibull",
        DATA,
        {"shape": pz.Uniform(0.5, 4), "scale": pz.Truncated(pz.LogNormal(1, 1), 2, np.inf)},
        "nuts",
        {},
    ),
    "below_floats": ("glfr", "kevlar", "vague", "nuts", {}),
    "conjugate": ("exponential", DATA, "jeffreys", "conjugate", {}),
    "metropolis": ("lognormal", DATA, None, "metropolis", {"burn_in": 50, "thin": 1}),
    "gibbs": ("gamma", DATA, {"shape": 2, "rate": pz.Gamma(2, 2)}, "gibbs", {"burn_in": 50}),
    "advi": ("weibull", DATA, FIRM, "advi", {"iterations": 200}),
    "natural_laplace": ("weibull", DATA, FIRM, "laplace", {"scale": "natural"}),
    "generators": (
        "cure(marshall_olkin(exponentiated(scaled(lindley))))",
        DATA,
        None,
        "laplace",
        {},
    ),
    "more_generators": ("gamma_generated(kumaraswamy_g(exponential))", DATA, None, "laplace", {}),
    "mixture": ("mixture(weibull, weibull)", DATA, {"shape_1": 2, "shape_2": 3}, "nuts", {}),
    "competing_risks": (
        ld.competing_risks({"wear": "weibull", "shock": "weibull"}, "shape"),
        CAUSED,
        None,
        "laplace",
        {},
    ),
    "quantity": ("weibull", DATA, {"B10": pz.LogNormal(0, 1)}, "laplace", {}),
    "weighted": ("shifted(weibull)", WEIGHTED, {"threshold": 0.1}, "laplace", {}),
    "spline": (ld.families.spline(2), DATA, None, "laplace", {}),
    "pieces": (ld.families.piecewise_exponential([1.5, 3]), DATA, None, "laplace", {}),
    "regression": ("weibull", TESTED, {"line[T.b]": pz.Normal(0, 1)}, "nuts", REGRESSION),
    "odds": ("gamma", TESTED, None, "laplace", {"formula": "cr(temp, df=2)", "effect": "odds"}),
    "groups": ("weibull", TESTED, None, "nuts", {"formula": "scale(temp) + (1|batch)"}),
}
ML_CASES = {
    "ml": ("exp_weibull", DATA, {"fixed": {"power": 2}}),
    "ml_edge": ("cure(weibull)", TIMES, {}),
    "ml_regression": ("weibull", TESTED, REGRESSION),
}


def answers(fit):
    """What must come back from a file."""
    bayesian = isinstance(fit, ld.Fit)
    estimates = fit.summary()[["median", "q25"]] if bayesian else fit.summary()[["estimate", "se"]]
    unit = {"temp": 72, "line": "b", "batch": "y"}
    where = {"newdata": unit} if fit.data.covariates is not None else {}
    return {
        "family": fit.family.name,
        "notes": fit.notes,
        "ok": fit.ok,
        "units": fit.data.n,
        "estimates": estimates.to_numpy().ravel().tolist(),
        "reliability": fit.predict("reliability", 2, **where).iloc[0].tolist(),
    }


def fitted(name):
    if name in ML_CASES:
        *arguments, options = ML_CASES[name]
        return ld.mle(*arguments, **options)
    *arguments, options = CASES[name]
    return ld.fit(*arguments, draws=20, chains=2, seed=1, progressbar=False, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ld.TrustWarning)
    folder, lines = SAVED / f"v{sys.argv[1]}", []
    folder.mkdir(exist_ok=True)
    for name in sys.argv[2:]:
        fit = fitted(name)
        fit.save(folder / f"{name}.nc")
        lines.append(f"{json.dumps(name)}: {json.dumps(answers(fit))}")
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
