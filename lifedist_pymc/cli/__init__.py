"""The `lifedist` command."""

from __future__ import annotations

import io
import re
import sys
import warnings
from collections.abc import Sequence

from lifedist_pymc.cli.arguments import READER_FLAGS, parser
from lifedist_pymc.errors import EstimationError, TrustWarning


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            # The verdict and the notes are part of the printed result.
            warnings.filterwarnings("ignore", category=TrustWarning)
            arguments.run(arguments)
    except (ValueError, TypeError, OSError, EstimationError) as error:
        # The reader names its Python arguments, which are flags here.
        message = re.sub(rf"\b({'|'.join(READER_FLAGS)})=", r"--\1=", str(error))
        print(f"lifedist: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
