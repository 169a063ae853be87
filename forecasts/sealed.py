"""Hands out a function's answers without what it works them out from."""

from collections.abc import Callable
from typing import Any, Self
from weakref import WeakKeyDictionary

_FUNCTIONS: WeakKeyDictionary["Sealed", Callable[..., Any]] = WeakKeyDictionary()


class Sealed:
    """Calls a function to which it holds no reference.

    Most forecast models start from the true series. A controller that follows its arguments must not arrive there.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        _FUNCTIONS[self] = function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return _FUNCTIONS[self](*arguments, **keywords)

    def __deepcopy__(self, memo: object) -> Self:
        return self
