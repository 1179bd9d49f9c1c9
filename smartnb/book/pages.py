"""All that the book's pages import, apart from the public names. Other programs should not."""

from smartnb.book.practice import practice_plan, write_practice_trial
from smartnb.book.reference import commands, describe, entry, members, result_of
from smartnb.book.wheel import WHEEL
from smartnb.cli import parser
from smartnb.common import checks
from smartnb.common.storage import bundled
from smartnb.files.plans import plan_text
from smartnb.pilot import PilotFit
from smartnb.planner import limits
from smartnb.planner.draft import Draft, simple_example
from smartnb.planner.python_cell import python_cell
from smartnb.planning import cost
from smartnb.replication import scenario
from smartnb.replication.levels import rejections, side_by_side
from smartnb.replication.populations import populations, real_powers
