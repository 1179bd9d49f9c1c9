"""Quarto runs this after rendering, to add the notebooks that the pages link to."""

import os
from pathlib import Path

from smartnb.book import write_notebooks
from smartnb.book.folder import mark

site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
write_notebooks(site / "notebooks", source=".")
mark(site)
