"""A base for small records that users read either way: `record.name` or `record["name"]`."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeVar

Value = TypeVar("Value")


class FieldMapping(Mapping[str, Value]):
    """Makes a dataclass a read-only mapping of its fields."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __getitem__(self, name: str) -> Value:
        if name not in self.__dataclass_fields__:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dataclass_fields__)

    def __len__(self) -> int:
        return len(self.__dataclass_fields__)
