"""Keeping the warnings of a calculation, to show them beside its result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def recording() -> Iterator[list[str]]:
    """Collect the messages of doubtful results. Other kinds of warning pass through."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    for warning in caught:
        if issubclass(warning.category, UserWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=3)
