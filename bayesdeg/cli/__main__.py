"""``python -m bayesdeg.cli``."""

from bayesdeg.cli import main

main()
