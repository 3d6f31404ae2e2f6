"""Arrays as the lists that JSON can hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def plain(values: ArrayLike) -> Any:
    """Seven digits, None for no value, and `{re, im}` for complex numbers."""
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return {"re": plain(array.real), "im": plain(array.imag)}
    if array.dtype.kind != "f":
        return array.tolist()
    if array.ndim > 1:
        return [plain(part) for part in array]
    return [float(f"{x:.7g}") if math.isfinite(x) else None for x in array.tolist()]


def plain_table(table: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """Without the columns that hold no value, so that a script need only ask what is there."""
    arrays = {name: np.asarray(column) for name, column in table.items()}
    return {
        name: plain(array)
        for name, array in arrays.items()
        if array.dtype.kind not in "fc" or np.isfinite(array).any()
    }
