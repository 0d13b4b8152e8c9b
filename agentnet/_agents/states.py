"""An algorithm's state is a NamedTuple, whose fields may be NamedTuples too."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agentnet._types import Array, Floats


def map_fields(function: Callable[..., Any], state: Any, *others: Any) -> Any:
    """A state of the same form, made from the innermost fields of these."""
    if not hasattr(state, "_fields"):
        return function(state, *others)
    return type(state)(*(map_fields(function, *f) for f in zip(state, *others, strict=True)))


def flatten(state: Any) -> list[Any]:
    fields = []
    for field in state:
        fields += flatten(field) if hasattr(field, "_fields") else [field]
    return fields


def grown(array: Array, shape: Sequence[int]) -> Array:
    """A copy that is padded with zeros."""
    if array.shape == tuple(shape):
        return array.copy()
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def estimate_of(state: Any, shape: tuple[int, ...]) -> Floats:
    w = getattr(state, "w", None)
    if not isinstance(state, tuple) or getattr(w, "shape", None) != shape:
        if inspect.iscoroutine(w):
            w.close()
            raise TypeError("w is a coroutine: an `await` is missing")
        raise TypeError(
            f"the state must be a NamedTuple whose field w is an array of shape {shape}"
        )
    return w  # type: ignore[return-value]
