"""What every object with a `to_dict` shares. Its pickles hold the same state."""

import inspect
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from seqest._core.arguments import show
from seqest._core.plan import BasePlan, design_of, plan_of
from seqest._core.saving import envelope


class Saveable:
    """An object that is its constructor's arguments and a state."""

    _kind: ClassVar[str]
    """The public name under which it is saved."""
    _held: ClassVar[tuple[str, ...]] = ("_run",)
    """The attributes that the state stands for."""
    _outside: ClassVar[tuple[str, ...]] = ()
    """Arguments that JSON cannot hold, which `from_dict` takes afresh."""

    _needed: ClassVar[Mapping[str, str]] = {}
    """Those of them without which the saved object makes no sense, each in words."""

    @staticmethod
    def _check_outside(**objects: Any) -> None:
        """Refuses unfit values of those arguments."""

    def _state(self) -> dict[str, Any] | None:
        """Plain data, but for plans and other saveable objects, which stay whole.

        None for an estimator that has had no data.
        """
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """The reverse of `_state`, once the arguments are in place."""
        raise NotImplementedError

    @classmethod
    @cache
    def _parameters(cls) -> Mapping[str, inspect.Parameter]:
        """The arguments of the public class. A subclass's own are not part of the saved format."""
        public = next(base for base in cls.__mro__ if "_kind" in vars(base))
        return inspect.signature(public).parameters

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters()}

    def _json_arguments(self) -> dict[str, Any]:
        """The arguments, in a spelling that JSON keeps."""
        return self._arguments()

    def to_dict(self) -> dict[str, Any]:
        """The whole state, plan included, as versioned JSON-safe data.

        Returns
        -------
        dict
            What `seqest.from_dict` opens.
        """
        arguments = self._json_arguments()
        outside = [name for name in self._outside if arguments.pop(name) is not None]
        params = {name: _plain(value, name) for name, value in arguments.items()}
        return envelope.seal(
            self._kind, params=params, outside=outside, state=_plain(self._state(), "state")
        )

    def __getstate__(self) -> dict[str, Any]:
        params = self._arguments()
        extra = {
            name: x
            for name, x in vars(self).items()
            if name not in params and name not in self._held
        }
        return {"format": envelope.FORMAT, "params": params, "state": self._state(), "extra": extra}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        envelope.check_format(pickled)
        parameters = self._parameters()
        with envelope.reading():
            unknown = sorted(set(pickled["params"]) - set(parameters))
        if unknown:
            raise ValueError(
                f"The saved {self._kind} has the argument {unknown[0]!r}, which this seqest lacks. "
                "It comes from a newer release: upgrade seqest."
            )
        # An argument that is newer than the saved state had its default then.
        defaults = {name: x.default for name, x in parameters.items() if x.default is not x.empty}
        with envelope.reading():
            saved = envelope.upgraded(pickled | {"params": defaults | pickled["params"]})
            for name in parameters:
                setattr(self, name, saved["params"][name])
            for name, value in saved["extra"].items():
                setattr(self, name, value)
            if saved["state"] is not None:
                self._restore(saved["state"])


class AnyRun(Protocol):
    """What follows a design, and takes the data."""

    @property
    def design(self) -> Any: ...

    def state(self) -> Any: ...

    def restore(self, state: Any) -> None: ...


R = TypeVar("R", bound=AnyRun)


class HoldsRun(Saveable, Generic[R]):
    """An adapter whose state is a plan, and a run that follows it."""

    _plan_kind: ClassVar[type[BasePlan[Any]]]
    _run: R

    def _start(self, design: Any) -> R:
        """A run of this design, with no data yet."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any] | None:
        if "_run" not in vars(self):
            return None
        return {"plan": plan_of(self._plan_kind, self._run.design), "run": self._run.state()}

    def _restore(self, state: dict[str, Any]) -> None:
        envelope.require(type(state["plan"]) is self._plan_kind, "the plan is of another kind")
        run = self._start(design_of(state["plan"]))
        run.restore(state["run"])
        self._run = run


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, np.floating | Decimal):
        return float(str(value))
    if isinstance(value, np.generic):
        return value.item()
    if (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and np.isfinite(value))
    ):
        return value
    if isinstance(value, dict):
        return {key: _plain(item, name) for key, item in value.items()}
    if isinstance(value, Saveable | BasePlan):
        return value.to_dict()
    if hasattr(value, "__len__") and not isinstance(value, bytes):
        return [_plain(item, name) for item in value]
    raise ValueError(
        f"{name}={show(value)} cannot be saved as JSON: it must be a finite number, text or a list."
    )
