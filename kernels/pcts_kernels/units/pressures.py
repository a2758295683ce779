"""The rows that units share, under an augmented Lagrangian.

A row a.x >= b with multiplier m and stiffness s has the pressure z = m + s (b - a.x). Its price is
max(z, 0), or z itself for an equation. That is the slope of a convex function, so each move is a line search.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import leaf

PRESSURE, STIFFNESS, LEAST_PRICE, CHANGE, DUAL, BOOST, STEP, SHORT, SIDE, SOFTEST = range(10)
"""Entries of a row's state. LEAST_PRICE is 0 or -inf, and CHANGE is 0 between moves. SHORT is b - a.x, SIDE
is b, and STEP the last round's miss. The stiffness is BOOST times SOFTEST."""
_DAMPING = 0.7
_BOOST = (1.5, 0.7, 1e4)  # its factor while a row stays missed, its factor otherwise, and its most
_FAST = 0.2  # share of a price; further in a round, it would run past the columns that rest
_STEADY = 0.3  # share by which a miss may change in a round, and count as unanswered


class Shared(NamedTuple):
    """The rows in CSC, and the columns' costs."""

    start: Ints
    row: Ints
    value: Floats
    cost: Floats
    state: Floats
    touched: Ints
    """Scratch: a count, and then the rows with a CHANGE."""


@leaf
def reduced_cost(shared: Shared, column: int) -> float:
    """At the prices that the pressures give."""
    total, state = shared.cost[column], shared.state
    for k in range(np.uint64(shared.start[column]), np.uint64(shared.start[column + 1])):
        row = np.uint64(shared.row[k])
        total -= shared.value[k] * max(state[row, PRESSURE], state[row, LEAST_PRICE])
    return float(total)


@leaf
def push(shared: Shared, column: int, amount: float) -> float:
    """Add so much of a column to the move, and return its cost."""
    if column < 0 or abs(amount) < 1e-12:
        return 0.0
    state, touched = shared.state, shared.touched
    for k in range(np.uint64(shared.start[column]), np.uint64(shared.start[column + 1])):
        row = np.uint64(shared.row[k])
        if state[row, CHANGE] == 0.0:
            touched[0] += 1
            touched[touched[0]] = row
        total = state[row, CHANGE] + amount * shared.value[k]
        state[row, CHANGE] = total if total != 0.0 else 1e-300
    return float(amount * shared.cost[column])


@leaf
def move(shared: Shared, cost: float, most: float) -> float:
    """Take the best share of the move, up to `most`, by Newton steps within a bracket. Returns it."""
    state, rows = shared.state, shared.touched[1 : shared.touched[0] + 1]
    step, low, high, first = 0.0, 0.0, np.inf, 0.0
    for attempt in range(8):
        slope, bend = cost, 1e-300
        for row in rows:
            change, stiffness = state[row, CHANGE], state[row, STIFFNESS]
            pressure = state[row, PRESSURE] - step * stiffness * change
            if pressure >= state[row, LEAST_PRICE]:
                slope, bend = slope - pressure * change, bend + stiffness * change * change
        first = first if attempt else slope
        if abs(slope) <= -0.01 * first or first >= 0.0 or (slope < 0.0 and step == most):
            break
        low, high = (step, high) if slope < 0.0 else (low, step)
        step = min(step - slope / bend, most)
        if attempt == 7 or not low < step < high:
            step = low if attempt == 7 or high == np.inf else 0.5 * (low + high)
    for row in rows:
        state[row, PRESSURE] -= step * state[row, STIFFNESS] * state[row, CHANGE]
        state[row, CHANGE] = 0.0
    shared.touched[0] = 0
    return step


@leaf
def supply(shared: Shared, column: int, amount: float) -> float:
    """Take so much of a column off SHORT, and return its cost."""
    for k in range(np.uint64(shared.start[column]), np.uint64(shared.start[column + 1])):
        shared.state[np.uint64(shared.row[k]), SHORT] -= amount * shared.value[k]
    return float(amount * shared.cost[column])


@leaf
def press(state: Floats) -> float:
    """Set the pressures from SHORT, and return what the rows add to the augmented Lagrangian."""
    total = 0.0
    for row in state:
        row[STIFFNESS] = row[SOFTEST] * row[BOOST]
        row[PRESSURE] = row[DUAL] + row[STIFFNESS] * row[SHORT]
        price = max(row[PRESSURE], row[LEAST_PRICE])
        total += (price - row[DUAL]) * (price + row[DUAL]) / (2.0 * row[STIFFNESS])
    return total


@leaf
def step_multipliers(state: Floats, typical: float, calm: float, pace: float) -> None:
    """Move each toward its price.

    While nothing answers a row's miss, its price may have far to go, and the row stiffens. A miss that moves
    the price by less than `calm` of a `typical` one does not count, nor does one that already moves it fast.
    Stiffness changes at a `pace` of at most 1. It must come to rest, or the prices can go round for ever.
    """
    up, down = _BOOST[0] ** pace, _BOOST[1] ** pace
    for row in state:
        if row[DUAL] == 0.0 and row[PRESSURE] <= row[LEAST_PRICE] and row[BOOST] == 1.0:
            continue
        short = (row[PRESSURE] - row[DUAL]) / row[STIFFNESS]
        step = max(row[PRESSURE], row[LEAST_PRICE]) - row[DUAL]
        miss = step / row[STIFFNESS]
        again = abs(miss - row[STEP]) < _STEADY * abs(miss) and abs(miss) * row[SOFTEST] > calm * typical
        far = abs(row[DUAL]) + typical
        again &= abs(step) < _FAST * far
        row[BOOST] = min(max(row[BOOST] * (up if again else down), 1.0), _BOOST[2])
        if abs(step) > far:
            row[BOOST], step = max(row[BOOST] * far / abs(step), 1.0), min(max(step, -far), far)
        row[DUAL] += step if row[PRESSURE] < row[LEAST_PRICE] - row[DUAL] else _DAMPING * pace**0.5 * step
        row[STEP], row[STIFFNESS] = miss, row[SOFTEST] * row[BOOST]
        row[PRESSURE] = row[DUAL] + row[STIFFNESS] * short
