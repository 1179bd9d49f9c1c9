"""A plan's fields, declared once for the plan file, the worksheet, the form and the Python cell.

A field has the name of the argument that it gives. A new argument of `Plan`, or of one of its
parts, needs an entry in `PARTS` and nothing else, unless its question needs a layout of its own.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from smartnb.model import response
from smartnb.model.aims import AIMS, Aim
from smartnb.model.analysis import CORRECTIONS, TESTS, WORKING
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import STRUCTURES, Dependence
from smartnb.model.design import Arm, Design
from smartnb.model.family import Family
from smartnb.model.missing import MECHANISMS, Missing
from smartnb.model.outcomes import FAMILIES

CUSTOM = "custom:"
#: The kinds of value that name the two sides of an aim, by what stands on a side.
SIDES = ("regimens", "arms", "cells")
NAMING = ("words", "names", "options", *SIDES)  # those that may hold a treatment's name


@dataclass(frozen=True)
class Field:
    """The worksheet's `question`, and the form's `label` with the help `about` it."""

    question: str
    label: str = ""
    about: str = ""
    #: The kind of value: a key of the planner's `ENTRIES`, one of `SIDES`, "options" or
    #: "table". Or else the choices, with the form's words for each.
    holds: str | Mapping[str, str] = "number"
    _: KW_ONLY
    hint: str = ""  # shown in an empty field of the form
    needed: bool = True
    assumed: bool = False  # it belongs to one trial, so a blank form starts without it
    rare: bool = False  # the form folds it away, unless it is in use
    always: bool = False  # a file has it even at its default
    boxes: int = 0  # how many the worksheet offers even so
    argument: str = ""  # of `Plan` itself, for a field that only stands in a part's section

    @property
    def choices(self) -> Mapping[str, str]:
        """The values that it can have, if they are few, with their words."""
        return {} if isinstance(self.holds, str) else self.holds


@dataclass(frozen=True)
class PlanPart:
    """One section of a plan. It makes a `base`, or else a dict of options.

    If there are several `kinds` of that class, the first field chooses among them.
    """

    heading: str
    fields: Mapping[str, Field]
    base: type | None = None
    kinds: Mapping[str, type] = dataclasses.field(default_factory=dict)
    default: str | None = None

    @property
    def chooser(self) -> str | None:
        """The field that says which kind it is."""
        return next(iter(self.fields)) if self.kinds else None

    def arguments(self, kind: Any) -> dict[str, Any]:
        """Those of one of its classes, or its options, each with its default or else None."""
        own = [each for each in dataclasses.fields(kind) if each.init] if kind else []
        usual = {f.name: None if f.default is dataclasses.MISSING else f.default for f in own}
        return usual if kind else dict.fromkeys(self.fields)

    def name(self, thing: Any) -> str:
        """The name of `thing`'s kind, as a file has it."""
        names = {kind: name for name, kind in self.kinds.items()}
        return names.get(type(thing), CUSTOM + type(thing).__name__)


def _plain(*names: str) -> dict[str, str]:
    return {name: name for name in names}


#: Each kind of rule, with its class and the arguments that its value gives.
RULES: dict[str, tuple[type[response.Response], tuple[str, ...]]] = {
    "at_most": (response.AtMost, ("cutoff",)),
    "above": (response.Above, ("cutoff",)),
    "between": (response.Between, ("low", "high")),
    "falls_share": (response.Falls, ("share",)),
    "falls_points": (response.Falls, ("points",)),
    "rises_share": (response.Rises, ("share",)),
    "rises_points": (response.Rises, ("points",)),
    "rate": (response.Rate, ("share",)),
    "rates": (response.Rates, ("plus", "minus")),
}
#: How to give the spread, in each model of the outcomes.
SPREAD_HELP = {
    "regimen": "The spread is how much the people of a whole arm differ. Give it at baseline, and "
    "at the last visit at least. Look that up at the last follow-up of a similar trial: the "
    "baseline's cannot stand in for it, because a trial enrols people who are alike. If a paper "
    "gives only a standard error, multiply it by the square root of the arm's size. An arm with a "
    "lower mean count usually has a lower spread too. An empty visit takes the dispersion of the "
    "nearest follow-up that has one.",
    "cell": "The spread is how much people differ: after the second randomisation, among the "
    "responders, or among the non-responders given one option. Give it at the first visit and at "
    "the last. An empty visit keeps the dispersion of the one before.",
}
_POINTS = "In the outcome's own unit. A change of exactly this much counts."
_VALUE = "What is the cutoff, the change from baseline, or the known rate?"

# fmt: off
_PLAN = {
    "title": Field("What is the trial called?", "Name of the trial",
        "Optional. It becomes the title of the report.", "words", needed=False, assumed=True),
    "within": Field("Are your numbers those of whole arms, as papers print them (regimen), or of "
        "responders and non-responders separately (cell)?", "The spreads and correlations describe",
        "The second is the paper's model. If you type the numbers of whole arms into it, N will be "
        "too small.", {"regimen": "Whole arms, as papers print them",
        "cell": "Responders and non-responders separately"}),
    "strata": Field("By what is the randomisation stratified? (one in each box)",
        "Stratified by",
        "Optional. Names with commas between them, for the report's text. They do not change N.",
        "names", needed=False, assumed=True, hint="such as site, sex", boxes=3),
}
_DESIGN = {
    "time_unit": Field("In what unit is time counted?", "Unit of time",
        "Such as day, week or month.", "words", needed=False, boxes=1),
    "times": Field("When is the outcome measured?", "Times of the visits", holds="numbers",
        boxes=1),
    "decision": Field("How many visits come before the second randomisation?",
        "Second randomisation", "The last visit before anyone moves on to a second treatment.",
        assumed=True, boxes=1),
    "decision_time": Field("When is the last visit before the second randomisation? If "
        "non-response can occur at several visits, list them all.", "Later looks",
        "Tick any later visits at which response is judged again. People are randomised again at "
        "the first look that they fail, and responders are those who never fail.", "numbers"),
    "rerandomized": Field("Who is randomised again?", "Kind of design",
        "A responder is someone whom the first treatment has helped enough.", {
        "non-responders": "Two arms; non-responders are randomised again",
        "everyone": "Two arms; responders and non-responders are randomised again",
        "non-responders to +1": "Two arms; only non-responders to the first are randomised again",
        }, boxes=1),
    "first_names": Field("What are the two first treatments (+1, then -1)?", "First treatments",
        holds="names", boxes=2),
    "p_first": Field("What share get the first treatment +1?", "First allocation",
        "The others start on the other treatment.", "share", boxes=1),
    "second_names": Field("What are the two second treatments (+1, then -1)?", "Second treatments",
        holds="names", boxes=2),
    "p_second": Field("What share get the second treatment +1?", "Second allocation",
        "The others get the other option.", "share", boxes=1),
    "cluster_size": Field("How many people are in a cluster?", "People in a cluster",
        "One size, or a list of sizes from which each cluster's is drawn.", "one or more",
        assumed=True, hint="such as 10"),
    "alike_until": Field("At how many visits have all arms had the same care?",
        "Visits at which all arms are alike", "Usually 1, for baseline. It is more if the arms "
        "start with the same care, and 0 if there is no baseline."),
}
_ARM = {
    "name": Field("What is its first treatment?", "First treatment",
        "The treatment that this arm starts with.", "words"),
    "responders": Field("What are the options for responders?", "Options for responders",
        holds="options"),
    "non_responders": Field("What are the options for non-responders?",
        "Options for non-responders", holds="options"),
    "everyone": Field("What are the options for everyone?", "Options for everyone",
        holds="options"),
    "ratio": Field("What is its part in the first randomisation?", "Allocation ratio",
        "An arm with 2 gets twice as many people as an arm with 1."),
    "decision": Field(_DESIGN["decision"].question, "This arm's decision",
        "Choose a visit only if this arm's differs from the one above."),
    "decision_time": dataclasses.replace(_DESIGN["decision_time"], label="This arm's later looks",
        question="If this arm has its own decision, or its own looks, when are they?"),
}
_OUTCOME = {
    "family": Field("What kind of outcome is it?", "Kind of outcome",
        "This decides which distribution the outcomes are drawn from.", {
        "negative-binomial": "A count with no upper limit (negative binomial)",
        "beta-binomial": "A count with an upper limit, such as days out of 28 (beta-binomial)",
        "poisson": "A count whose variance equals its mean (Poisson)",
        "binary": "Yes or no (binary)",
        "normal": "A score or a measurement (normal)",
        "gamma": "A positive amount with a long tail, such as a cost (gamma)"}),
    "name": Field("What is measured?", "Name of the outcome",
        "What is measured at each visit, in the words of your protocol.", "words", needed=False,
        assumed=True, hint="such as Days of use in the past two weeks", argument="outcome_name"),
    "ceiling": Field("What is its highest possible value, if it has one?",
        "Highest believable value", "Optional. You are warned if many people would be above it.",
        needed=False, assumed=True, argument="ceiling"),
    "icc": Field("What is the intraclass correlation?", "Intraclass correlation (ICC)",
        "The correlation between the outcomes of two people in the same cluster.", "amount",
        assumed=True, argument="icc"),
    "size": Field("Out of how many is it counted?", "Upper limit",
        "The highest possible count, such as 28 for days out of 28.", assumed=True),
    "means": Field("What mean do you expect?", "Means", holds="table"),
    "regimen_means": Field("What mean do you expect? Empty ones are interpolated.",
        "Mean outcome of each regimen", holds="table"),
    "responders": Field("After the decision, what is the responders' mean over the "
        "non-responders'?", "Responders' mean, as a multiple", "After the second randomisation. "
        "Type 0.5 if responders have half the mean of the non-responders in their arm, or 1 if you "
        "expect no difference.", "amount", needed=False),
    "sds": Field("What is the standard deviation?", "Standard deviation", holds="table"),
    "zeros": Field("What share of people have a zero?", "Share of zeros", holds="table"),
    "variances": Field("What is the variance?", "Variance", holds="table", rare=True),
    "dispersions": Field("What is the dispersion?", "Dispersion", holds="table", rare=True),
}
_RESPONSE = {
    "rule": Field("Is response a rule on the outcome, or a known rate?", "Who responds",
        "This is judged before the second randomisation.", {
        "at_most": "Those whose outcome is at most a cutoff",
        "above": "Those whose outcome is above a cutoff",
        "between": "Those whose outcome is within a range",
        "falls_share": "Those who fall from their baseline by a percentage",
        "falls_points": "Those who fall from their baseline by some points",
        "rises_share": "Those who rise from their baseline by a percentage",
        "rises_points": "Those who rise from their baseline by some points",
        "rate": "A known share, judged by something other than the outcome"}),
    "arm": Field("In which arm?", holds="words"),
    "value": Field(_VALUE),  # the worksheet's one row for any of the next eight
    "cutoff": Field(_VALUE, "Cutoff", "It is applied at each visit at which response is judged."),
    "low": Field(_VALUE, "Lowest responding value", "This value counts as a response."),
    "high": Field(_VALUE, "Highest responding value", "This value counts as a response too."),
    "falls_share": Field(_VALUE, "Least fall", "Type 50% for “at least 50% below baseline”.",
        "share"),
    "falls_points": Field(_VALUE, "Least fall in points", _POINTS),
    "rises_share": Field(_VALUE, "Least rise", "Type 25% for “at least 25% above baseline”.",
        "share"),
    "rises_points": Field(_VALUE, "Least rise in points", _POINTS),
    "share": Field(_VALUE, "Share who respond", "Such as 40%.", "share"),
    "rate": Field("Under a rule, what share do you expect to respond?", "Share expected to respond",
        "If you leave it empty, it follows from the means and spreads.", "share", needed=False,
        assumed=True, hint="such as 40%"),
}
_DEPENDENCE = {
    "structure": Field("What pattern do the correlations follow?", "Correlation over time",
        "Someone who is high at one visit tends to be high at the next.", {
        "fading": "I can give it for near visits, distant visits and baseline",
        "ar1": "It fades with time (AR1)",
        "exchangeable": "It is the same for any two visits (exchangeable)"}),
    "tau": Field("What is the correlation of the closest visits?", "Correlation of two visits",
        "Between one person's outcomes at the two closest visits, from 0 to below 1.", assumed=True,
        hint="such as 0.5", boxes=1),
    "adjacent": Field("What is the correlation of neighbouring visits?",
        "Correlation of neighbouring visits", "For each follow-up visit and the next.",
        assumed=True, boxes=1),
    "distant": Field("What is the correlation of the first and last of three or more follow-ups?",
        "Correlation of distant visits", "For the first follow-up visit and the last.",
        assumed=True, boxes=1),
    "baseline": Field("What is the correlation of baseline with later visits?",
        "Correlation with baseline",
        "It is often low, if only people with a high baseline may enter the trial.", assumed=True,
        boxes=1),
    "rho": Field("What is the latent correlation?"),
    "repair": Field("May correlations that cannot all hold be moved? (yes or no)", holds="switch"),
    "largest_tau": Field("To what largest correlation is the pattern rescaled?"),
    "largest_rho": Field("To what largest latent correlation is the pattern rescaled?"),
}
_MISSING = {
    "mechanism": Field("How do outcomes go missing?", "Missing data",
        "Missing outcomes are imputed in the simulated analysis, which takes longer.", {
        "dropout": "People drop out for good, at a steady rate",
        "mcar": "People miss single visits, at random"}),
    "share": Field("What share is lost? Leave it empty for none.", "Share lost",
        "The share of people who have left by the last visit or, for single visits, the share of "
        "those after baseline that are missed, such as 20%.", "share", assumed=True, boxes=1),
    "odds_ratio": Field("If dropout depends on the last outcome seen, what is its odds ratio for "
        "each standard deviation?", "Odds ratio of leaving", "For each standard deviation of the "
        "last outcome seen. With 1.5, people with high outcomes leave more often. With 1, people "
        "leave at random.", assumed=True, rare=True, boxes=1),
    "cutoff": Field("Below what value is a baseline low?"),
    "intercept": Field("What is the intercept of the log odds of being observed?"),
    "baseline": Field("What does a low baseline add to them?"),
    "treatment": Field("What does the first arm add, and any other take away?"),
    "interaction": Field("And how much more, where the baseline is low?"),
}
_COVARIATE = {
    "correlation": Field("What is their correlation with the outcome?",
        "Correlation of the covariates with the outcome", "How well they predict the outcome "
        "together, leaving the baseline outcome aside. If you do not know, a low value is the safe "
        "choice.", assumed=True, always=True, boxes=1),
    "baseline": Field("Does the analysis adjust for the baseline outcome? (yes or no)",
        "The analysis adjusts for", "Adjusting for things that predict the outcome lowers N.",
        "switch", always=True, boxes=1),
    "names": Field("What are the covariates, apart from the baseline outcome? (one in each box)",
        "Names of the covariates", "Optional. Names with commas between them. The report names "
        "them, and the analysis looks for columns with these names.", "names", needed=False,
        assumed=True, hint="such as site, sex", boxes=3),
}
_ANALYSIS = {  # where `about` is empty, the form has the option's own help
    "alpha": Field("What is the significance level?", "Significance level",
        "The chance of finding an effect where there is none. It is usually 0.05.", "amount"),
    "correction": Field("How does it adjust for several aims?", "Adjustment for several aims",
        "Both methods keep the chance of any false finding at the significance level.",
        _plain(*CORRECTIONS)),
    "working": Field("Which working covariance does the analysis use?", "Working covariance",
        holds=_plain(*WORKING), rare=True),
    "test": Field("Which test does it use?", "Test", holds=_plain(*TESTS), rare=True),
    "imputations": Field("How many times are missing values imputed?", "Imputations", needed=False,
        rare=True),
}
_SIZING = {
    "n": Field("If the size is already fixed, how many will be randomised?", "Fixed size",
        "The number of people, or of clusters, that the budget allows.", needed=False, boxes=1),
    "power": Field("What power do you want?", "Target power",
        "The chance of finding the effect if it is there. It is usually 80% or 90%.", "share",
        needed=False, boxes=1),
    "trials": Field("How many trials are simulated?", "Simulated trials",
        "More trials give a more precise answer, and take longer.", needed=False, rare=True,
        boxes=1),
    "rng": Field("What is the seed of the simulation?", "Seed",
        "The same seed gives the same answer again.", needed=False, rare=True, boxes=1),
}
_AIM = {
    "kind": Field("What kind of question is it?", "Question",
        "What the trial must be able to answer.", {
        "compare": "Do two regimens differ?",
        "first-stage": "Which first treatment is better?",
        "second-stage": "Which second treatment is better?",
        "all-equal": "Do the regimens differ at all?",
        "pick-best": "Which regimen is the best?",
        "set-of-best": "Which regimens cannot be told from the best?"}),
    "first": Field("Which regimen? (a treatment in each box)", "Regimen", holds="regimens",
        boxes=2),
    "second": Field("Against which regimen?", "Compared with", holds="regimens", boxes=2),
    "arms": Field("Which arms are compared? (the comparator last)", "First treatment", holds="arms",
        boxes=2),
    "options": Field("Which second treatments are compared?", "Second treatment", holds="cells"),
    "among": Field("Among whom?", "Among",
        "Only people who were randomised between the two sides take part.", "words"),
    "on": Field("On what summary?", "Judged by", "The summary of the outcome that is compared.", {
        "end_of_study": "The mean at the last visit",
        "auc": "The whole course (area under the curve)",
        "change": "The change from baseline to the last visit"}, always=True),
    "scale": Field("Is the effect a difference, a ratio or an odds ratio?", "Measured as",
        "A ratio of means is a rate ratio for a count, and a risk ratio for yes or no.", {
        "difference": "A difference", "ratio": "A ratio",
        "odds ratio": "An odds ratio (for yes or no)"}, boxes=1),
    "better": Field("Are higher or lower outcomes better?", "What is better",
        "For days of drug use, for example, lower is better.",
        {"lower": "Lower outcomes", "higher": "Higher outcomes"}, boxes=1),
    "within": Field("How close to the best is good enough?", "Close enough",
        "A pick that is this close to the best also counts as right.", "amount"),
    "gap": Field("By how much must a regimen be worse than the best, for that to matter?",
        "Shortfall that matters", "The trial must rule out every regimen that is worse than the "
        "best by this much or more.", "amount", boxes=1),
    "alternative": Field("Is the test one-sided or two-sided?", "Sides of the test",
        "A test of non-inferiority is one-sided.", {"two-sided": "Two-sided",
        "greater": "One-sided: the first is higher", "less": "One-sided: the first is lower"},
        rare=True),
    "margin": Field("What is the non-inferiority margin?", "Non-inferiority margin",
        "How much worse the first may be. For a ratio, give the worst acceptable ratio, such as "
        "1.25. Leave it at 0 to test for superiority.", "amount", rare=True),
}
# fmt: on

#: The sections of a plan, in the order of its file. The fields of "plan" stand above them all.
PARTS = {
    "plan": PlanPart("", _PLAN),
    "design": PlanPart("The design", _DESIGN, Design),
    "arm": PlanPart("An arm", _ARM, Arm),
    "outcome": PlanPart("The outcome", _OUTCOME, Family, FAMILIES),
    "response": PlanPart("Who responds", _RESPONSE, response.Response),
    "dependence": PlanPart(
        "How alike one person's outcomes are", _DEPENDENCE, Dependence, STRUCTURES
    ),
    "missing": PlanPart("Missing data", _MISSING, Missing, MECHANISMS),
    "covariate": PlanPart("Baseline covariates", _COVARIATE, Covariate),
    "analysis": PlanPart("The analysis", _ANALYSIS),
    "sizing": PlanPart("The size", _SIZING),
    "aim": PlanPart("An aim", _AIM, Aim, AIMS, "compare"),
}


def field_at(path: str) -> Field:
    """The field at "design.times". One that is only in a user's own class goes by its name."""
    part, name = path.split(".")
    return PARTS[part].fields.get(name) or Field(name.replace("_", " "))


def holding(*kinds: str) -> set[str]:
    """The names of the fields, in any part, that hold these kinds of value."""
    return {name for p in PARTS.values() for name, f in p.fields.items() if f.holds in kinds}


def stated(thing: Any) -> dict[str, Any]:
    """The arguments of a dataclass that are not at their defaults."""
    values = {f: getattr(thing, f.name) for f in dataclasses.fields(thing) if f.init}
    return {each.name: value for each, value in values.items() if value != each.default}
