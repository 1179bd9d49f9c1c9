import inspect

import pytest

from smartnb import InputError
from smartnb.common.keywords import takes
from smartnb.model.analysis import Analysis


@takes(Analysis)
def analyse(trial, *, working=None, marginal=None, imputations=None, correction="default"):
    """Analyse it.

    Parameters
    ----------
    trial, marginal
        Described here.

    Notes
    -----
    The end.
    """
    return Analysis.of(trial, **Analysis.among(locals()))


def test_keywords_arrive_as_one_checked_value():
    assert analyse(0) == Analysis()
    assert analyse(0, working="ar1", imputations=None) == Analysis(working="ar1")
    assert type(analyse(0, imputations=5.0).imputations) is int
    for name, value in {"working": 1, "marginal": "yes", "correction": "Holmes"}.items():
        with pytest.raises(InputError, match=f"`{name}` is"):
            analyse(0, **{name: value})


def test_help_describes_each_option_that_is_taken_once():
    text = analyse.__doc__
    assert text.index("Described") < text.index("\nworking\n    The") < text.index("\n\nNotes")
    assert "\nmarginal\n" not in text
    assert "\nlink\n" not in text
    assert [*inspect.signature(analyse).parameters][:2] == ["trial", "working"]
