"""Array type names."""

from typing import Any

from numpy.typing import NDArray

# The names tell the reader the element type. numpy's stubs lose it in mixed arithmetic, so it is not checked.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Texts = NDArray[Any]
