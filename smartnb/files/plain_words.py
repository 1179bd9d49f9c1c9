"""The package's messages, for people who fill in a worksheet or a form and write no code."""

import re

_REWORDED = {
    r", as in( \w+=[{(][^})]*[})],?)+": "",
    r", or give repair=True[^.]*\.\d+": "",
    r"\balternative=": "choose ",
    r" Put None for the other\.": " Leave the other empty.",
    r"\[\[(aim|arm)\]\] number (\d+)": lambda found: f"{found[1].capitalize()} {found[2]}",
    r"in (a|the) `ByRegimen`": "too",
}


def without_code(message: str) -> str:
    """A message without the advice that can be followed only in Python or in a plan file."""
    for pattern, words in _REWORDED.items():
        message = re.sub(pattern, words, message)  # type: ignore[call-overload]
    return message
