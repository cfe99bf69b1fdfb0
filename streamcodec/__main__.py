"""`python -m streamcodec` is `sbc`."""

import sys

from streamcodec.cli import main

sys.exit(main())
