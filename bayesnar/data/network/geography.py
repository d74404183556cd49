"""Great-circle neighbours, found without a table of all distances."""

import numpy as np

from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory

EARTH_RADIUS_KM = 6371.0088


def neighbours(
    coordinates: FloatArray, cutoff_km: float | None, k: int | None
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return (node, neighbour, km) for points given as (latitude, longitude) in degrees."""
    from scipy.spatial import KDTree

    latitude, longitude = np.radians(coordinates).T
    points = np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )
    size = len(points)
    tree = KDTree(points)
    remedy = "Link each node to fewer neighbours."
    if k is not None:
        require_memory(12.0 * size * k, f"A network of {size:,} nodes with k={k}", remedy)
        others = tree.query(points, k + 1)[1].ravel()
        nodes = np.repeat(np.arange(size), k + 1)
    else:
        angle = np.pi if cutoff_km is None else min(cutoff_km / EARTH_RADIUS_KM, np.pi)
        chord = 2 * np.sin(angle / 2) * (1 + 1e-9)
        pairs = size**2 if cutoff_km is None else tree.count_neighbors(tree, chord)
        require_memory(12.0 * pairs, f"A network with {pairs:,} edges", remedy)
        first, second = tree.query_pairs(chord, output_type="ndarray").T
        nodes = np.concatenate([first, second])
        others = np.concatenate([second, first])
    chords = np.linalg.norm(points[nodes] - points[others], axis=1)
    km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1.0))
    keep = (nodes != others) & (km <= (np.inf if cutoff_km is None else cutoff_km))
    return nodes[keep], others[keep], km[keep]
