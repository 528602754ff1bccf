import sys

from lifedist_pymc.cli import main

sys.exit(main())
