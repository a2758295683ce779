"""What the tests of preventive opens share."""

import math

import pytest
import reference

from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.methods.auto.columns import lay_out
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.master import Master
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.questions import Recourse
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import Network


def set_program(case):
    recourse = Recourse(case, list_contingencies(case), Network(case), Settings(), Monitor(1e-7))
    budgets = Budgets(case)
    layouts = [lay_out(recourse, count) for count in (len(budgets.lines), len(budgets.lines), 0)]
    first, second, third = (Master(recourse, layout, layout.program.relax()) for layout in layouts)
    return SetProgram(SwitchingModel(first, second, budgets), third, None)


def optimum_with(case, opens, solve):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference, "preventive_choices", lambda *_: [frozenset(opens)])
        return solve(case)


def below(bound, cost):
    return cost == math.inf or bound <= cost + 2e-6 * max(abs(cost), 1)
