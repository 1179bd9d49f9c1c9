"""The first step: when people are measured, and who is randomised to what."""

from typing import Any

from smartnb.files.fields import field_at
from smartnb.model.design import Design, shorthand
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask, ask_rest
from smartnb.planner.steps.treatments import GROUP_OF, AnyArms, Treatments, TwoArms, treatments_of
from smartnb.planner.steps.visits import VisitQuestions, moment_of

ANY = "arms"
SHAPES = {**field_at("design.rerandomized").choices, ANY: "Any other design, arm by arm"}
UNITS = {"people": "People", "clusters": "Clusters, such as clinics or schools"}
MORE = "More about the design: several looks, clusters, unequal allocation"
#: The arguments that state what the form may have stated with others.
_OTHER_WAYS = ("decision_time", "arms", *shorthand.FIELDS)


class DesignStep:
    """Asks for a design. It remembers the last one that held, for the later steps to show."""

    def __init__(self, opened: Design) -> None:
        self._opened, self.numbered = opened, NumberedDesign(opened)
        self._looks = opened.decision if isinstance(opened.decision, tuple) else (opened.decision,)

    def ask(self, sheet: FormPass) -> Design | None:
        """The design, or None if it has a fault."""
        opened, design = self._opened, None
        with sheet.group("design", "fields") as group:
            start = opened.rerandomized if opened.coded else ANY
            shape = ask(sheet, "design.rerandomized", start, "shape", options=SHAPES) or start
            visits = VisitQuestions(sheet, opened)
            how: dict[str, Any] = {"options": visits.moments, "names": "decision decision_time"}
            moment = ask(sheet, "design.decision", moment_of(self._looks[0]), **how)
            asked: TwoArms | AnyArms
            with sheet.group("arms", "fields"):
                if shape == ANY:
                    asked = AnyArms(sheet, opened, self._arms_so_far(sheet), visits)
                else:
                    asked = TwoArms(sheet, opened, shape)
                    if "shape" in sheet.typed:
                        sheet.typed["shape.last"] = shape
            given = {"times": visits.times, "time_unit": visits.unit}
            given |= self._rare(sheet, visits, moment, asked)
            known = [*given, *_OTHER_WAYS]
            given |= ask_rest(sheet, "design", Design, opened, known, "other", "Other options")
            sheet.note("design.faults")
        sheet.words["arms"] = "The list of arms" if shape == ANY else SHAPES[ANY]
        if sheet.sound(group):
            given |= asked.arguments() if isinstance(asked, TwoArms) else {"arms": asked.stated}
            with sheet.refusals("design.faults"):
                design = Design(**given)
        if design:
            arms = list(asked.arms.values())
            options = {
                branch.position: list(arms[branch.arm].options.get(GROUP_OF[branch.r], ()))
                for branch in design.all_branches
            }
            self.numbered = NumberedDesign(design, visits.numbers, list(asked.arms), options)
        return design

    def _arms_so_far(self, sheet: FormPass) -> Treatments:
        """Where a design that is given arm by arm starts: as it was opened, or as two arms."""
        if not self._opened.coded:
            return treatments_of(self._opened)
        shape = sheet.typed.get("shape.last", self._opened.rerandomized)
        two = TwoArms(FormPass(dict(sheet.typed), sheet.blank), self._opened, shape)
        two.ask_shares()
        return two.arm_by_arm()

    def _rare(
        self, sheet: FormPass, visits: VisitQuestions, moment: str | None, asked: TwoArms | AnyArms
    ) -> dict[str, Any]:
        opened, given = self._opened, dict[str, Any](cluster_size=None)
        usual = (opened.p_first, opened.p_second, opened.alike_until) == (0.5, 0.5, 1)
        with sheet.folded("design.more", MORE, opened.clustered or self._looks[1:] or not usual):
            given["decision"] = visits.ask_looks("design", "looks", moment, self._looks)
            about = "In a cluster trial, treatment and response belong to the whole cluster."
            start = "clusters" if opened.clustered else "people"
            if sheet.choose("units", "What is randomised", about, UNITS, start) == "clusters":
                given["cluster_size"] = ask(sheet, "design.cluster_size", opened.cluster_size)
            if isinstance(asked, TwoArms):
                asked.ask_shares()
            given["alike_until"] = ask(sheet, "design.alike_until", opened.alike_until, "alike")
        return given
