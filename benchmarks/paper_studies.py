"""The simulation studies of papers 4 and 5 at full size.

Usage: python benchmarks/paper_studies.py FOLDER [name ...]
Tables go to FOLDER as CSV, and an interrupted run resumes from the parts kept there.
"""

import sys
from pathlib import Path

import lifedist_pymc as ld
from lifedist_pymc.studies import ML, Bayes


def settings(family, rows):
    return [dict(zip(ld.families.get(family).parameters, row, strict=True)) for row in rows]


RISKS = ld.competing_risks(["exp_kumaraswamy"] * 2, shared=["alpha", "beta"])
RISKS_DESIGN = {"family": RISKS, "sizes": [100, 50, 20], "replicates": [10_000, 20_000, 50_000]}
STUDIES = {
    "glfr": {
        "family": "glfr",
        "true": settings("glfr", [(0.8, 0.8), (0.8, 1), (1, 1), (1, 1.2), (1.2, 1.2), (1.6, 2.5)]),
        "sizes": [50, 75, 100, 150, 200],
        "estimators": {"mle": ML("wald")},
        "replicates": 1000,
    },
    "competing_risks": {
        **RISKS_DESIGN,
        "true": settings(RISKS, [(0.5, 0.5, 2, 3), (0.5, 0.5, 1, 2)]),
        "estimators": {"mle": ML(thorough=False)},
    },
    # Here both ends of the ridge compete, and only the full search finds the higher one.
    "competing_risks_ridge": {
        **RISKS_DESIGN,
        "true": settings(RISKS, [(5, 2, 3, 3)]),
        "estimators": {"mle": ML()},
    },
    "gamma_gompertz": {
        "family": "gamma_gompertz",
        "true": settings("gamma_gompertz", [(1.5, 2.5, 1), (2.5, 1.5, 1)]),
        "sizes": 10_000,
        # The paper's exponential prior is its gamma prior.
        "estimators": {
            name: Bayes("metropolis", name, options={"chains": 2, "thin": 6})
            for name in ("gamma", "uniform")
        },
        "replicates": 1,
        "prob": [0.95, 0.99],
    },
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or STUDIES:
        table = ld.study(**STUDIES[name], folder=folder / name)
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
