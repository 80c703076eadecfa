"""Errors, checks of options, units, files and progress: what every other package leans on."""

import time

# A source file that changes after this moment may differ from the module that was loaded from it. See `caches`.
IMPORT_TIME = time.time()
