"""What the labels of occasions say: 4, "week 4", "time.2", "baseline", "3-month follow-up"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np

from smartnb.common.spelling import folded, key, shared_start, spelled

COUNTERS = ("occasion", "wave", "visit", "period", "timepoint")
CLOCKS = ("time", "week", "month", "day")
DAYS = {"hour": 1 / 24, "day": 1, "d": 1, "week": 7, "wk": 7, "w": 7}
DAYS |= {"month": 30.4, "mo": 30.4, "m": 30.4, "year": 365, "yr": 365}
#: What is computed from an outcome, or recorded about it, and so is never one of its occasions.
DERIVED = re.compile(
    "total|sum|mean|avg|average|change|diff|auc|binary|obs|missing|imput|date|locf"
)
# In "week -2" the dash is a sign, and in "week-2" it is not.
_TOKEN = re.compile(r"((?:(?<![^\s_])-)?\d+(?:[.,]\d+)?)|([^\W\d_]+)")
_REMARK = re.compile(r"\(\D*\)")  # as in "week 12 (end of treatment)"
_AGAIN = re.compile(r"\bre\W|(stage|phase)[\W_]*[2-9]")  # a baseline in the middle of a study
_RANGE = re.compile(r"(?<=[a-z]s )\d+ ?- ?(?=\d)")  # "weeks 5-8" are asked about in week 8
# "3 months post-treatment" counts from another day than "month 1" does.
_LATER_START = re.compile(r"\b(post|after) (?!baseline|random|enrol)")


class Stage(IntEnum):
    """Where the words of a label usually place it in a study."""

    SCREENING = -2
    BASELINE = -1
    UNSAID = 0
    DURING = 1
    AFTER = 2
    FOLLOW_UP = 3
    FINAL = 4
    END_OF_STUDY = 5


_STAGES = {
    Stage.SCREENING: "screen(ing)?( visit)?",
    Stage.END_OF_STUDY: "(eos|end ?of ?study|study end)( visit| assessment| follow ?up)?",
    Stage.FINAL: "(final|last)( visit| assessment| follow ?up)?",
    Stage.FOLLOW_UP: "(.* )?(follow ?up|fup?)( .*)?",
    Stage.AFTER: "(.* )?(post(test|treatment|tx)?|end|eot|discharge|exit|close ?out)( .*)?",
    Stage.BASELINE: "(.* )?(?<!from )(?<!since )(?<!after )baseline( .*)?|intake|"
    "pre ?(test|treatment|tx|interv.*|visit|random.*)?",
    Stage.DURING: "mid ?(point|treatment|tx)?",
}
_USUAL_WORDS = {*COUNTERS, *CLOCKS, *DAYS, "t", "v", "tp", "of", "study", "follow", "up", "point"}
_USUAL_WORDS |= {"treatment", "tx", "therapy", "intervention", "test", "assessment"}


def _stage(words: str) -> Stage:
    return next((s for s, form in _STAGES.items() if re.fullmatch(form, words)), Stage.UNSAID)


@dataclass(frozen=True)
class Label:
    """What one label says: "3-month follow-up" has the number 3 and the words around it."""

    numbers: tuple[float, ...]
    words: tuple[str, ...]
    stage: Stage
    span: tuple[float, float] | None  # a number beside a unit of time, and that unit in days

    @property
    def number(self) -> float:
        """The number beside a unit of time, or else the first."""
        return (self.span or self.numbers)[0]

    @property
    def unit(self) -> float | tuple[str, ...] | None:
        """What the label's number counts: a unit of time, or else the words around it."""
        if self.span:
            return self.span[1]
        return self.words if len(self.numbers) == 1 else None

    @property
    def starts(self) -> bool:
        """Whether this is a baseline, by its words or by being number 0."""
        return self.stage == Stage.BASELINE or (self.numbers == (0,) and not self.stage)

    @property
    def is_occasion(self) -> bool:
        """Whether the label has only numbers and the words that occasions are named with."""
        named = self.numbers or self.stage not in (Stage.UNSAID, Stage.SCREENING)
        return bool(named) and all(word in _USUAL_WORDS or _stage(word) for word in self.words)


def tokens_of(text: str) -> list[float | str]:
    """The numbers and words of a label, with one spelling of each unit."""
    bare = _RANGE.sub("", _REMARK.sub("", text))
    same = {"bl": "baseline", "base": "baseline"} | {f"{unit}s": unit for unit in DAYS if unit[1:]}
    found = _TOKEN.findall(bare if re.search(r"\d", bare) else text)
    return [same.get(word, word) or float(number.replace(",", ".")) for number, word in found]


def _label(tokens: Sequence[float | str], text: str) -> Label:
    """What `tokens` say. Of the remarks in their `text`, only one of a follow-up counts."""
    words = tuple(token for token in tokens if isinstance(token, str))
    numbers = tuple(token for token in tokens if isinstance(token, float))
    pairs = [*pairwise(tokens), *pairwise(tokens[::-1])]
    spans = [(n, DAYS[unit]) for unit, n in pairs if unit in DAYS and isinstance(n, float)]  # type: ignore[index]
    follows = Stage.FOLLOW_UP in (_stage(key(remark)) for remark in _REMARK.findall(text))
    stage = Stage.FOLLOW_UP if follows else _stage(" ".join(words))
    stage = Stage.UNSAID if stage == Stage.BASELINE and _AGAIN.search(text) else stage
    return Label(numbers, words, stage, spans[0] if spans else None)


def label_of(label: Any) -> Label:
    """What one label says by itself."""
    text = folded(spelled(label))
    return _label(tokens_of(text), text)


def is_derived(label: Any) -> bool:
    """Whether a label has a word such as "mean" or "LOCF"."""
    return any(map(DERIVED.fullmatch, re.findall(r"\w+", folded(spelled(label)))))


def parse(labels: Sequence[Any]) -> list[Label]:
    """What each label says beyond what they all share, such as "tlfb30_"."""
    texts = [folded(spelled(label)) for label in labels]
    if stem := re.match(r".*[^\W\d_]\d+[._]", shared_start(texts)):
        texts = [text[stem.end() :] for text in texts]
    # A remark that several labels have names a part of the study, whose numbers may start again.
    remarks = [_REMARK.findall(text) for text in texts]
    parts = [remarks.count(own) > 1 for own in remarks]
    texts = [t.replace("(", " ") if part else t for t, part in zip(texts, parts, strict=True)]
    tokens = list(map(tokens_of, texts))
    for end in (0, -1):
        while _share(tokens, end):
            for own in tokens:
                del own[end]
    return list(map(_label, tokens, texts))


def _share(tokens: list[list[float | str]], end: int) -> bool:
    """Whether labels all have the same token at one `end`, and can do without it."""
    lengths = set(map(len, tokens))
    if len(tokens) < 2 or min(lengths) < 2 or len({own[end] for own in tokens}) > 1:
        return False
    return isinstance(tokens[0][end], str) or lengths != {2}  # "week 1" beside "month 1"


def times_of(labels: Sequence[Any], title: str = "occasion") -> list[float] | None:
    """The times in labels that are in order, if their numbers all count the same thing.

    A baseline is at 0 if the others count from it, as "week 4" does and "visit 2" does not. Numbers
    that go up by one are no times where `title`, the name of their column, says that they count.
    """
    parsed = parse(labels)
    timed = [label for label in parsed if label.span or label.stage != Stage.BASELINE]
    if not _on_one_clock(timed, parsed):
        return None
    if len(timed) < len(parsed) and not _since_baseline(timed, title):
        return None
    times = [label.number if label in timed else 0.0 for label in parsed]
    counting = key(title) in COUNTERS and (np.diff(times) == 1).all()
    return times if (np.diff(times) > 0).all() and not counting else None


def in_step(labels: Sequence[Any], codes: Sequence[Any]) -> bool:
    """Whether codes can be times: they rise in proportion to the times that the labels give."""
    days = [
        math.prod(one.span or (0,)) if one.span or one.starts else None for one in parse(labels)
    ]
    known = sorted((day, code) for day, code in zip(days, codes, strict=True) if day is not None)
    if len(known) < 3 or any(isinstance(code, str) for code in codes):
        return True
    x, y = (np.array(known) - known[0]).T
    return bool(np.abs(x * y[-1] - y * x[-1]).max() <= 0.1 * x[-1] * y[-1])


def _on_one_clock(timed: list[Label], labels: list[Label]) -> bool:
    """Whether the `timed` labels have one unit, and all `labels` count from the same day."""
    later = {bool(_LATER_START.search(" ".join(label.words))) for label in labels}
    return len({label.unit for label in timed}) == len(later) == 1 and timed[0].unit is not None


def _since_baseline(labels: list[Label], title: str) -> bool:
    """Whether numbered labels have a unit of time or, at least, do not seem to count visits."""
    if labels[0].span or key(title).removesuffix("s") in DAYS:
        return True
    by_one = (np.diff([label.number for label in labels]) == 1).all()
    return not (by_one or set(labels[0].words) & {*COUNTERS, "v"})


def positions(labels: Sequence[Any]) -> list[float] | None:
    """The number in each label, with -inf for a baseline and inf for the end of the study.

    None unless the labels differ only in their numbers: "week 6" and "month 1" have no order.
    """
    ends = {Stage.BASELINE: -math.inf, Stage.FINAL: math.inf, Stage.END_OF_STUDY: math.inf}
    parsed = parse(labels)
    numbered = [label for label in parsed if label.numbers or label.stage not in ends]
    if len({label.words for label in numbered}) > 1 or any(len(n.numbers) != 1 for n in numbered):
        return None
    return [label.numbers[0] if label.numbers else ends[label.stage] for label in parsed]


def one_series(labels: Sequence[Any]) -> bool:
    """Whether labels differ in nothing but their numbers, apart from a plain "baseline"."""
    texts = [folded(spelled(label)) for label in labels]
    numbered = [text for text in texts if tokens_of(text) != ["baseline"]]
    return len({key(re.sub(r"\d|s\b", "", text)) for text in numbered}) <= 1


def counted(labels: Sequence[Any]) -> list[int] | None:
    """The order of labels whose numbers only count, such as "baseline", "visit 2", "visit 3"."""
    numbers = positions(labels)
    by_one = numbers and (np.diff(sorted(filter(math.isfinite, numbers))) == 1).all()
    return np.argsort(numbers or []).tolist() if by_one else None
