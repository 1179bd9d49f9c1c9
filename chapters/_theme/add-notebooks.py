"""Add the notebooks that the pages link to. Quarto runs this twice.

Before rendering, it checks the sources and gives Quarto's link check something to find. After,
it records the finished folder as a book that `smartnb book` may replace.
"""

import os
from pathlib import Path

from smartnb.book import write_notebooks
from smartnb.book.folder import mark

site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
write_notebooks(site / "notebooks", source=".")
mark(site)
