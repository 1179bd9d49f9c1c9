"""Size and analyse a SMART with a repeated, often overdispersed count outcome."""

from typing import Any

__version__ = "0.2.0"

# Each name loads on first use, so that sizing a trial never waits for plots or widgets.
_PUBLIC = {
    "common.checks": ["InputError"],
    "model.design": ["Design", "Arm"],
    "model.plan": ["Plan"],
    "model.regimen_means": ["ByRegimen"],
    "model.family": ["Family"],
    "model.outcomes": ["NegativeBinomial", "Poisson", "Binary", "BetaBinomial", "Normal", "Gamma"],
    "model.response": ["AtMost", "Above", "Between", "Falls", "Rises", "Rates"],
    "model.dependence": ["AR1", "Exchangeable", "Fading", "Unstructured"],
    "model.covariate": ["Covariate"],
    "model.missing": ["MCAR", "MAR", "Dropout"],
    "model.aims": ["Compare", "FirstStage", "SecondStage", "AllEqual", "PickBest"],
    "common.text": ["show"],
    "simulation.trial": ["simulate"],
    "simulation.subgroups": ["Subgroups"],
    "estimation.fit": ["fit"],
    "planning.power": ["power"],
    "planning.size": ["sample_size"],
    "planning": ["formulas"],
    "planning.sweeps.sweep": ["sweep"],
    "planning.sweeps.folder": ["read_sweep"],
    "planning.assurance.drawn_plans": ["draw_plans"],
    "planning.assurance.average_power": ["assurance", "assured_size"],
    "planning.assurance.tornado": ["tornado"],
    "pilot": ["fit_pilot"],
    "files.pilot": ["read_pilot"],
    "display.report": ["report"],
    "files.plans": ["read_plan", "write_plan"],
    "files.trial": ["read_trial"],
    "display.plots": ["plot"],
    "display.panels": ["panel"],
    "display.planner": ["planner"],
    "display.style": ["style", "colors"],
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'smartnb' has no attribute {name!r}")
    # As `from module import name` does, this also finds a name that is itself a module.
    globals()[name] = getattr(__import__(f"smartnb.{_MODULES[name]}", fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
