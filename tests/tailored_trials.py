"""Simulated trials in which some people gain more than others. None comes from smartnb's model."""

import contextlib

import numpy as np
import pandas as pd
from scipy import special

import smartnb as sn

#: The second treatment's part of the mean is a2 times these slopes on (1, a1, x2).
EFFECTS = {
    "zero": (0, 0, 0),
    "nearly zero": (0.08, 0.08, 0),
    "zero in one arm": (0.5, 0.5, 0),
    "regular": (0.3, 0, 0.8),
}
TAILORING = {"first": ["x1"], "second": ["a1", "x2"], "better": "higher"}


def design_of(everyone=False):
    who = "everyone" if everyone else "non-responders"
    return sn.Design(times=[0, 1, 2], decision=2, rerandomized=who)


def people(n, rng, effect, first=(0.3, -0.35), everyone=False, counts=False):
    """One row a person. `first` is a1's slopes on (1, x1). `best` is the mean under the best a2."""
    x1, frailty = rng.uniform(-1.7, 1.7, n), rng.normal(size=n)
    a1, a2 = rng.choice([-1, 1], (2, n))
    x2 = np.where(rng.random(n) < special.expit(0.5 * x1 + first[0] * a1), 1, -1)
    r = 1 * (rng.random(n) < special.expit(-0.4 + first[0] * a1))
    again = (r == 0) | everyone
    main = 4 + 0.5 * x1 + a1 * (first[0] + first[1] * x1) + 0.4 * x2 + 0.5 * ~again
    gain = again * (effect[0] + effect[1] * a1 + effect[2] * x2)
    mean = main + a2 * gain
    noise = 0.6 * frailty + 0.8 * rng.normal(size=(3, n))
    y = [4 + noise[0], 4 + noise[1], mean + noise[2]]
    if counts:
        y = rng.poisson(np.array([4 + 0 * mean, 4 + 0 * mean, mean]) * rng.gamma(2, 0.5, n))
    columns = {"x1": x1, "a1": a1, "x2": x2, "r": r, "a2": np.where(again, a2, np.nan)}
    outcomes = {f"y{k}": 1.0 * values for k, values in enumerate(y)}
    return pd.DataFrame({"id": range(n), **columns, **outcomes, "best": main + abs(gain)})


def with_dropout(wide, rng):
    """A quarter leave, and more of those with high outcomes. Some go before they are assessed."""
    wide, (early, late) = wide.copy(), rng.random((2, len(wide)))
    early = early < special.expit(-2.6 + 0.5 * (wide.y0 - 4) / wide.y0.std())
    late = late < special.expit(-1.6 + 0.8 * (wide.y1 - 4) / wide.y1.std())
    wide.loc[early, [name for name in ("y1", "x2", "r", "a2") if name in wide]] = np.nan
    wide.loc[early | late, "y2"] = np.nan
    return wide


def long(wide):
    """The table that `fit` takes."""
    outcomes = list(wide.filter(regex=r"^y\d$"))
    rest = wide.drop(columns=[*outcomes, "best"], errors="ignore")
    return pd.concat([rest.assign(occasion=k, y=wide[y]) for k, y in enumerate(outcomes, 1)])


def true_slopes(effect, **options):
    """The first stage's coefficients in the population, and then the second treatment's."""
    many = people(1_000_000, np.random.default_rng(0), effect, **options)
    terms = np.column_stack([np.ones(len(many)), many.x1, many.a1, many.a1 * many.x1])
    return np.append(np.linalg.lstsq(terms, many.best)[0], effect)


def learned(trials, n, effect, seed, dropout=False, bootstrap=1000, **options):
    """Q-learning of one trial after another."""
    rng, design = np.random.default_rng(seed), design_of(options.get("everyone", False))
    for _ in range(trials):
        wide = people(n, rng, effect, **options)
        trial = long(with_dropout(wide, rng) if dropout else wide)
        yield sn.q_learn(trial, design, **TAILORING, imputations=20, bootstrap=bootstrap, rng=rng)


def limits(results):
    """The estimate, low and high of the terms of `true_slopes`: (3, trials, terms)."""
    rows = [result.coefficients.iloc[[0, 1, 2, 3, -3, -2, -1], 2:] for result in results]
    return np.array(rows, dtype=float).transpose(2, 0, 1)


def true_value(result, effect, **options):
    """The population's mean under a learned rule, for a trial with the variables of `TAILORING`."""
    many = people(20_000, np.random.default_rng(0), effect, **options)
    slopes = result.coefficients.estimate.to_numpy()
    a1 = np.sign(slopes[2] + slopes[3] * many.x1)
    a2 = np.sign(slopes[-3] + slopes[-2] * many.a1 + slopes[-1] * many.x2)
    gain = many.a2.notna() * (effect[0] + effect[1] * many.a1 + effect[2] * many.x2)
    return (many.best - abs(gain) + a2 * gain)[many.a1 == a1].mean()


def unmoderated(n, rng, counts=False, clusters=0):
    """A trial in which `sex`, `site` and `x1` predict the outcome, but moderate nothing."""
    wide = people(clusters or n, rng, (0, 0, 0), first=(0, 0), counts=counts)
    wide["site"] = rng.choice(list("ABC"), len(wide))
    if clusters:  # each row so far is a clinic, whose outcomes become its effect on its people
        rows = rng.integers(clusters, size=n)
        wide = wide.iloc[rows].assign(id=range(n), clinic=rows, x1=rng.normal(size=n))
        for y in ("y0", "y1", "y2"):
            wide[y] = 3 + 0.25 * wide[y] + 0.3 * wide.x1 + rng.normal(size=n)
    wide["sex"] = np.where(rng.random(n) < 0.35, "male", "female")
    wide["y2"] += (wide.sex == "male") * rng.poisson(1, n) + (wide.site == "B")
    return wide


def interaction_p_values(trials, n, seed, asked, dropout=False, options=None, **kind):
    """For each (aim, moderator) that is `asked`: (trials, asked), with NaN where it is refused."""
    rng, found = np.random.default_rng(seed), np.full((trials, len(asked)), np.nan)
    options = {"imputations": 10} if dropout else options or {}
    for row in found:
        wide = unmoderated(n, rng, **kind)
        trial = long(with_dropout(wide, rng) if dropout else wide)
        fit = sn.fit(trial, design_of(), working="independence", rng=rng, **options)
        for k, (aim, by) in enumerate(asked):
            with contextlib.suppress(sn.InputError):
                row[k] = fit.compare(aim, by=by).interaction.p_value
    return found
