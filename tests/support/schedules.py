"""Schedules worked out by hand, for tests that need no solver."""

from dataclasses import replace

import numpy as np

import pcts
from pcts import Costs, Response, Result, Status


def four_bus_optimum():
    """The pc-ts optimum: l3 is open, and closes when l4 fails."""
    case = pcts.example("four_bus")
    responses = (
        *(Response(name) for name in ("l1", "l2", "l3")),
        Response("l4", close=("l3",)),
        Response("l5"),
        Response("g1", redispatch={"g2": 70.0}),
        Response("g2", redispatch={"g1": 62.0}),
    )
    result = schedule(case, [70, 62], up=[62, 70], open_lines=("l3",), responses=responses)
    costs = Costs(0.0, 13200.0, 3960.0, 0.0, 0.0, 0.0, 2.0)
    return case, replace(result, objective=17162.0, bound=17162.0, costs=costs)


def schedule(case, energy, *, up=0.0, down=0.0, open_lines=(), responses=()):
    """A result with every unit on, and an objective of 0."""
    energy = np.array(energy, dtype=float)
    return Result(
        model="pc-ts",
        method="auto",
        study=case.study,
        status=Status.OPTIMAL,
        objective=0.0,
        bound=-np.inf,
        seconds=0.01,
        generator_ids=case.generators.ids,
        committed=np.ones(len(energy), dtype=bool),
        energy=energy,
        up_reserve=np.zeros_like(energy) + up,
        down_reserve=np.zeros_like(energy) + down,
        open_lines=open_lines,
        contingencies=tuple(responses),
    )


def answering(result, response):
    """The result with another response to one contingency."""
    others = (response if one.id == response.id else one for one in result.contingencies)
    return replace(result, contingencies=tuple(others))


HOSTILE = (
    "</script><script>document.title='owned'</script>",
    '"><img src=x onerror=alert(1)>',
    "=cmd|' /C calc'!A0",
    "\x1b[31mred\x1b]0;title\x07\x9b2J\r\n\u202e",
    "[bold red]x[/nope] :smile: {{ 7*7 }}",
    " @SUM(1);-2+3",
)


def hostile():
    """A case whose every name would do harm as markup, and a schedule that shows them all."""
    script, image, formula, escape, markup, spaced = HOSTILE
    case = pcts.Case.from_arrays(
        name=script + escape,
        source=image + markup,
        bus_ids=[formula, escape],
        bus_names=[image, script],
        demand=[0, 50],
        line_ids=[script, markup, spaced],
        from_bus=[formula] * 3,
        to_bus=[escape] * 3,
        reactance=[0.1, 0.1, 0.2],
        emergency_limit=[100, 10, 45],
        generator_ids=[image],
        generator_bus=[formula],
        p_max=100,
        energy_cost=1,
        up_cost=0,
        down_cost=0,
        study={"contingencies": [[script]], "shed_cost": 100, "switch_cost": 1},
    )
    response = Response(script, open=(markup,), redispatch={image: -5.0}, shed={escape: 5.0})
    result = schedule(case, [50], down=5, responses=[response])
    return case, replace(result, objective=551.0, bound=551.0, costs=Costs(0, 50, 0, 0, 500, 0, 1))
