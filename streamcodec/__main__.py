"""`python -m streamcodec` is `sbc`."""

from streamcodec.cli import main

raise SystemExit(main())
