"""``python -m replica_tn`` is ``replica-tn``."""

import sys

from replica_tn.cli.main import main

sys.exit(main())
