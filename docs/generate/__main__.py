"""Regenerates the pictures and outputs of the pages named, or of all, from the public traces."""

import importlib
import sys

PAGES = "models", "readme", "tutorial"

if unknown := set(sys.argv[1:]) - set(PAGES):
    sys.exit(f"no page {', '.join(sorted(unknown))}; there are {', '.join(PAGES)}")
for page in sys.argv[1:] or PAGES:
    print(page, flush=True)
    importlib.import_module(f"docs.generate.{page}").write()
