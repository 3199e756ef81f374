"""Names for the array types in our signatures, and a check of their shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def require_shapes(record: object, **shapes: tuple[int, ...]) -> None:
    """Raise ``ValueError`` unless each named array of ``record`` has the shape given and is finite."""
    for name, shape in shapes.items():
        array = getattr(record, name)
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}.")
