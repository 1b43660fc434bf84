import sys

from pypsa_robust.cli import main

sys.exit(main())
