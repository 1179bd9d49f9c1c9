"""How much a server lets its visitors ask for."""

MAX_VISITORS = 40
MAX_SECONDS = 300  # of computing, for one press of a button
#: An estimate of time may be this many times too short, so a search must fit the limit so often.
MARGIN = 3
#: A page that has not been heard from for this long loses its form, but not its answers.
IDLE_SECONDS = 3600
#: The same, in a full room.
ABANDONED_SECONDS = 300


def cap(asked: int | None, private: bool) -> int | None:
    """The seconds that one job may take. Someone who works alone has a cap only if they ask."""
    return asked or (None if private else MAX_SECONDS)
