"""Text as people type it, in the forms in which it is shown and compared."""

import os
import re
import unicodedata
from typing import Any

import numpy as np

_LOOKALIKES = str.maketrans("\u2212\u2013\u2010\u2018\u2019", "---''", "\u200b\ufeff")


def tidy(words: str) -> str:
    """Text with single plain spaces, and one spelling of each accent."""
    if not words.isascii():
        words = unicodedata.normalize("NFC", words).translate(_LOOKALIKES)
    return " ".join(words.split())


def folded(words: str) -> str:
    """Text for comparison, where case, spacing and the width of letters do not count."""
    return tidy(unicodedata.normalize("NFKC", words)).casefold()


def key(name: Any) -> str:
    """A name for comparison, where punctuation does not count either."""
    return re.sub(r"[\W_]+", "", folded(str(name)))


def shared_start(texts: list[str]) -> str:
    """The letters that all the texts start with."""
    return os.path.commonprefix(texts)  # noqa: RUF071 - these are not paths


def spelled(value: Any) -> str:
    """An entry as text, with 7.0 as 7."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    return tidy(str(value))
