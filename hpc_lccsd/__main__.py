"""`python -m hpc_lccsd` is the command `hpc-lccsd`."""

import sys

from hpc_lccsd.cli import main

sys.exit(main())
