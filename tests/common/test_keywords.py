import inspect

import pytest

from smartnb import InputError
from smartnb.common.keywords import takes
from smartnb.model.analysis import Analysis


@takes(Analysis, without=["link"], imputations=10)
def analyse(trial, *, analysis: Analysis, rng=None):
    """Analyse it.

    Parameters
    ----------
    trial, marginal
        Described here.

    Notes
    -----
    The end.
    """
    return analysis


def test_keywords_arrive_as_one_checked_value():
    assert analyse(0) == Analysis(imputations=10)
    assert analyse(0, working="ar1", imputations=None) == Analysis(working="ar1")
    assert type(analyse(0, imputations=5.0).imputations) is int
    for name, value in {"working": None, "marginal": "yes", "correction": "Holmes"}.items():
        with pytest.raises(InputError, match=f"`{name}` is"):
            analyse(0, **{name: value})


def test_an_unknown_option_is_refused_with_the_near_one():
    with pytest.raises(InputError, match=r"no option `imputation`. Did you mean `imputations`"):
        analyse(0, imputation=5)
    for name in ("link", "analysis"):
        with pytest.raises(InputError, match=f"no option `{name}`"):
            analyse(0, **{name: "log"})


def test_help_shows_the_options():
    shown = inspect.signature(analyse).parameters
    assert [*shown][:3] == ["trial", "working", "test"]
    assert [*shown][-1] == "rng"
    assert shown["imputations"].default == 10
    assert "link" not in shown
    text = analyse.__doc__
    assert text.index("Described") < text.index("\nworking\n    The") < text.index("\n\nNotes")
    assert "\nmarginal\n" not in text
