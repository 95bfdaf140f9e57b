"""What every public plan is: a view of a design that can be printed and saved."""

import threading
from collections.abc import Mapping
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar
from weakref import WeakValueDictionary

from seqest._core import text
from seqest._core.cache import Cache
from seqest._core.saving import envelope

Summary: TypeAlias = tuple[list[str], list[list[str]], list[str]]
"""Paragraphs, the rows of a table, and more paragraphs."""


class AnyDesign(Protocol):
    """Everything that a run needs from its plan. It is immutable, and runs share it."""

    def state(self) -> dict[str, Any]:
        """The design as plain data."""


D = TypeVar("D", bound=AnyDesign)
P = TypeVar("P", bound="BasePlan[Any]")

_by_checksum: Cache[Any] = Cache()  # So that runs that were saved with one design share it again.
_by_design: "WeakValueDictionary[Any, Any]" = WeakValueDictionary()
_lock = threading.Lock()


class BasePlan(Generic[D]):
    """Many runs share a plan, so it is never changed and never copied."""

    _design: D

    def __init__(self, design: D) -> None:
        object.__setattr__(self, "_design", design)

    def summary(self) -> str:
        """What was asked, what it costs, and how the bound was proved.

        Returns
        -------
        str
            Paragraphs round a table.
        """
        return text.terminal(*self._summary())

    def to_dict(self) -> dict[str, Any]:
        """The plan as versioned, JSON-safe data.

        Returns
        -------
        dict
            What `seqest.from_dict` opens.
        """
        saved = envelope.seal(type(self).__name__, **self._content())
        _by_checksum.get(saved["checksum"], lambda: self._design)
        return saved

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _content(self) -> dict[str, Any]:
        return {"plan": self._design.state()}

    @staticmethod
    def _design_in(content: Mapping[str, Any]) -> D:
        """The reverse of `_content`."""
        raise NotImplementedError

    @classmethod
    def _load(cls, data: Mapping[str, Any]) -> Self:
        """Stored pickles call this by name, so it is part of the saved format."""
        content = envelope.unseal(data)

        def build() -> D:
            with envelope.reading():
                return cls._design_in(envelope.upgraded(content))

        return plan_of(cls, _by_checksum.get(data["checksum"], build))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._load, (self.to_dict(),)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable: {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.page(*self._summary())


def plan_of(kind: type[P], design: AnyDesign) -> P:
    """The one plan of a design, so that a pickle of many runs holds it once."""
    with _lock:
        plan: P = _by_design.setdefault(design, kind(design))
    return plan


def design_of(plan: BasePlan[D]) -> D:
    """The reverse of `plan_of`."""
    return plan._design
