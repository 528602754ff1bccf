"""The `lifedist` command and its arguments."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Sequence

from lifedist_pymc.api.comparison import BY_LIKELIHOOD
from lifedist_pymc.cli import answers, commands
from lifedist_pymc.errors import EstimationError, TrustWarning
from lifedist_pymc.families.effects import EFFECTS
from lifedist_pymc.inference.methods import METHODS


def _parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="lifedist", description="Fit lifetime distributions.")
    choices = root.add_subparsers(required=True, metavar="COMMAND")

    fit = choices.add_parser("fit", help="fit one family, and write its report and figures")
    fit.add_argument("--family", required=True, help="a name such as weibull, or 'cure(weibull)'")
    fit.add_argument("--out", help="the folder to write to")
    fit.add_argument("--method", default="nuts", choices=[*METHODS, BY_LIKELIHOOD])
    fit.add_argument("--priors", help="a prior set, such as paper or weak")
    fit.add_argument(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help="one parameter's prior or fixed value, such as 'alpha=Gamma(2,20)'; may be repeated",
    )
    fit.add_argument("--at", nargs="+", type=float, metavar="TIME", help="predict the reliability")
    fit.add_argument(
        "--forecast",
        nargs="+",
        type=float,
        metavar="TIME",
        help="forecast the failures among the units still running, in this much further time",
    )
    fit.add_argument(
        "--prob", type=float, default=0.95, help="the level of the intervals; by default 0.95"
    )
    fit.add_argument(
        "--bound",
        default="both",
        choices=answers.BOUNDS,
        help="give the lives, the reliability and the forecast a one-sided bound",
    )
    fit.add_argument("--formula", help="the covariates, such as 'age + sex + (1|batch)'")
    fit.add_argument(
        "--newdata", metavar="CSV", help="the covariates to predict at, with --at, --bound or --out"
    )
    fit.add_argument("--draws", type=int)
    fit.add_argument("--chains", type=int, default=4)
    fit.add_argument("--seed", type=int)
    fit.set_defaults(run=commands.fit)

    compare = choices.add_parser("compare", help="rank families")
    compare.add_argument("--families", nargs="+", metavar="NAME", help="by default, all")
    compare.add_argument("--out", help="the folder to write comparison.csv to")
    compare.add_argument("--method", default=BY_LIKELIHOOD, choices=[BY_LIKELIHOOD, *METHODS])
    compare.add_argument("--by", help="the score to rank by, such as bic or log_evidence")
    compare.add_argument("--replicates", type=int, default=0, help="for bootstrap p-values")
    compare.add_argument("--formula", action="append", help="the covariates; may be repeated")
    compare.add_argument("--seed", type=int, default=0)
    compare.set_defaults(run=commands.compare)

    for command in (fit, compare):
        command.add_argument(
            "data", metavar="DATA", help="a bundled name, or a file such as CSV or xlsx"
        )
        command.add_argument("--effect", default="time", choices=EFFECTS, help="of the formula")
        command.add_argument(
            "--varying",
            action="append",
            default=[],
            metavar="NAME=FORMULA",
            help="covariates on one parameter, such as 'shape=grade'; may be repeated",
        )
        reading = command.add_argument_group("reading the file")
        for name, text in commands.READER_FLAGS.items():
            reading.add_argument(commands.flag(name), help=text)
    choices.add_parser("families", help="list the families").set_defaults(run=commands.families)
    choices.add_parser("datasets", help="list the bundled data").set_defaults(run=commands.datasets)
    return root


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `lifedist` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error, or 130 after an interrupt.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            # The verdict and the notes are part of the printed result.
            warnings.filterwarnings("ignore", category=TrustWarning)
            arguments.run(arguments)
    except (ValueError, TypeError, OSError, EstimationError) as error:
        print(f"lifedist: {commands.with_flags(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
