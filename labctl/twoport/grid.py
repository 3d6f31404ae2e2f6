"""Moving data between frequency grids, never beyond the measured band."""

import numpy as np
from numpy.typing import NDArray

from labctl.twoport.matrix import Complex, Mask, Real

# Instruments and text files round frequencies; closer than this, two are the same.
SAME_FREQUENCY = 1e-7
_ROUNDED = 5e-5  # by how much the end of a band may be off, if it is written with five digits


def nearest(grid: Real, wanted: Real) -> NDArray[np.intp]:
    """Index of the nearest point of an ascending grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, wanted)


def on_grid(grid: Real, wanted: Real) -> Mask:
    return np.abs(grid[nearest(grid, wanted)] - wanted) <= SAME_FREQUENCY * wanted


def covered(grid: Real, wanted: Real) -> Mask:
    return (wanted >= grid[0] * (1 - _ROUNDED)) & (wanted <= grid[-1] * (1 + _ROUNDED))


def resample(grid: Real, matrices: Complex, wanted: Real) -> Complex:
    """Matrices (..., frequency, 2, 2) at other frequencies.

    Exact on the grid, a cubic through the four nearest points between, and NaN outside.
    The cubic is local, so one bad point spoils only its neighbours.
    """
    result = matrices[..., nearest(grid, wanted), :, :].astype(complex, copy=False)
    between = ~on_grid(grid, wanted)
    if between.any():
        order = min(4, len(grid))
        f = wanted[between]
        first = np.clip(np.searchsorted(grid, f) - 2, 0, len(grid) - order)
        nodes = first[:, None] + np.arange(order)
        weights = np.ones(nodes.shape)
        for i in range(order):
            for j in set(range(order)) - {i}:
                weights[:, i] *= (f - grid[nodes[:, j]]) / (grid[nodes[:, i]] - grid[nodes[:, j]])
        result[..., between, :, :] = np.einsum(
            "fn,...fnij->...fij", weights, matrices[..., nodes, :, :]
        )
        result[..., ~covered(grid, wanted), :, :] = complex(np.nan, np.nan)
    return result
