"""Where to draw each bus. Cases carry no coordinates."""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import dijkstra

from pcts.data.case import Case
from pcts_kernels.arrays import Floats, Ints

_PIVOTS = (20, 120)  # the fewest and the most
_PAIRS = 500_000  # of a bus and a pivot
_STEPS = 200


def bus_positions(case: Case) -> Floats:
    """(buses, 2) points whose distances follow those in the grid, a line being about 1 long.

    Stress majorisation over each bus's near neighbours and a few far-flung pivots, so the work is linear
    in the size of the grid. The widest direction lies along x.
    """
    count, lines = len(case.buses), case.lines
    ends = lines.from_bus.astype(np.int32), lines.to_bus.astype(np.int32)  # older scipy takes no others
    graph = csr_array((np.ones(len(lines)), ends), shape=(count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    pivots, distance = _pivots(graph)

    # A pivot stands in for the buses nearest to it, the more so the further away it is.
    region = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    weight = np.where(distance > 0, np.clip(distance - 2, 1, region) / np.maximum(distance, 1) ** 2, 0)
    near = ((graph @ graph > 0) + 2 * graph + 4 * eye_array(count)).tocoo()
    one, other = near.row[near.data < 4], near.col[near.data < 4]
    hops = np.where(near.data[near.data < 4] >= 2, 1.0, 2.0)
    total = np.maximum(weight.sum(axis=1) + np.bincount(one, hops**-2, count), 1e-9)

    point = _first_guess(distance)
    for _ in range(_STEPS):
        far = point[:, None] - point[pivots]
        pull = (weight * far * (distance / (np.abs(far) + 1e-9) - 1)).sum(axis=1)
        close = point[one] - point[other]
        np.add.at(pull, one, close * (hops / (np.abs(close) + 1e-9) - 1) / hops**2)
        point += 0.9 * pull / total
    point -= point.mean()
    point *= np.exp(-0.5j * np.angle((point**2).sum()))
    return np.column_stack([point.real - point.real.min(), point.imag - point.imag.min()])


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Buses that are each as far as can be from those before, and the (buses, pivots) hops to them."""
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(int(np.clip(_PAIRS // graph.shape[0], *_PIVOTS)), graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    distance = np.column_stack(rows)
    apart = np.isinf(distance)
    distance[apart] = 0.7 * distance[~apart].max() + 2  # islands lie side by side
    return np.array(pivots), distance


def _first_guess(distance: Floats) -> np.ndarray:
    """Classical scaling on the pivots' columns, as complex points. Noise parts buses that look alike."""
    squares = distance**2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    point = (vectors * np.sqrt(values))[:, :2] @ np.array([1, 1j])[: len(values)]
    point *= distance.max() / 2 / max(np.abs(point).max(), 1e-9)
    return np.asarray(point + np.random.default_rng(0).normal(scale=0.1, size=(len(point), 2)) @ [1, 1j])
