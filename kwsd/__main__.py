"""`python -m kwsd` is the `kwsd` command."""

import sys

from kwsd.cli.main import main

sys.exit(main())
