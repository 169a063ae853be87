"""Records to which a kind of device can add values without a change to their class."""

from dataclasses import dataclass, field
from typing import Any, Self

Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Named:
    """A value is found by its name, as `record["p_mw"]`, whether it is a field or one of the `others`."""

    others: Values = field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, **values: Any) -> Self:
        known = {name: values.pop(name) for name in cls.__dataclass_fields__ if name in values}
        return cls(**known, others=values)

    def named(self) -> Values:
        return {name: value for name, value in vars(self).items() if name != "others"} | self.others

    def changed(self, **values: Any) -> Self:
        return self.of(**self.named() | values)

    def get(self, name: str, default: Any = None) -> Any:
        return self.others.get(name, vars(self).get(name, default))

    def __getitem__(self, name: str) -> Any:
        return self.others[name] if name in self.others else vars(self)[name]
