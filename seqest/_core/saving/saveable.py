"""What every object with a `to_dict` shares. Its pickles hold the same state."""

import inspect
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from seqest._core.arguments import show
from seqest._core.findings import warn
from seqest._core.saving import envelope, format_1


class Shared:
    """A plan: many runs share it, so it is never changed and never copied."""

    def to_dict(self) -> dict[str, Any]:
        """The plan as versioned, JSON-safe data.

        Returns
        -------
        dict
            What `seqest.from_dict` opens.
        """
        return envelope.seal(type(self).__name__, **self._content())

    def _content(self) -> dict[str, Any]:
        """The plan as JSON-safe data."""
        raise NotImplementedError

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        """The reverse of `_content`."""
        raise NotImplementedError

    @classmethod
    def _load(cls, data: Mapping[str, Any]) -> Self:
        """Stored pickles call this by name, so it is part of the saved format."""
        content = envelope.unseal(data)
        with envelope.reading():
            return cls._from_content(content)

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


class Saveable:
    """An object that is its constructor's arguments and a state."""

    _kind: ClassVar[str]
    """The public name under which it is saved."""
    _held: ClassVar[tuple[str, ...]] = ("_run",)
    """The attributes that the state stands for."""
    _outside: ClassVar[tuple[str, ...]] = ()
    """Arguments that JSON cannot hold, which `from_dict` takes afresh."""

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
        version = envelope.check_format(pickled)
        with envelope.reading():
            for name, parameter in self._parameters().items():
                # An argument that is newer than the saved state had its default then.
                newer = version < envelope.FORMAT and name not in pickled["params"]
                setattr(self, name, parameter.default if newer else pickled["params"][name])
            for name, value in pickled["extra"].items():
                setattr(self, name, value)
            if pickled["state"] is not None:
                self._restore(format_1.upgrade(version, pickled["state"]))


def outside_arguments(cls: type[Saveable | Shared]) -> tuple[str, ...]:
    """The class's arguments that JSON cannot hold."""
    return cls._outside if issubclass(cls, Saveable) else ()


def rebuild(
    cls: type[Saveable | Shared],
    content: Mapping[str, Any],
    objects: Mapping[str, Any],
    load_nested: Callable[[Mapping[str, Any]], object],
) -> Saveable | Shared:
    """An object from its unsealed content, without the planning that its constructor might do."""

    def opened(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: load_nested(x)
            if isinstance(x, Mapping) and x.keys() >= {"kind", "checksum"}
            else x
            for name, x in entries.items()
        }

    with envelope.reading():
        if issubclass(cls, Shared):
            return cls._from_content(content)
        params, state = dict(content["params"]), content["state"] and dict(content["state"])
        missing = [name for name in content["outside"] if name not in objects]
    if "model" in missing:
        raise ValueError("JSON cannot hold the wrapped model. Pass it: from_dict(d, model=model).")
    for name in missing:
        warn(
            f"The saved {cls._kind} had an {name} callback. To keep it, pass {name}= to from_dict.",
            UserWarning,
        )
    outside = {name: objects.get(name) for name in cls._outside}
    cls._check_outside(**outside)
    params = opened(params) | outside
    for name in ("variants", "split", "bounds"):  # JSON has no tuples.
        if isinstance(params.get(name), list):
            params[name] = tuple(params[name])
    new = cls.__new__(cls)
    new.__setstate__(
        {
            "format": content["format"],
            "params": params,
            "state": state and opened(state),
            "extra": {},
        }
    )
    return new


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
    if isinstance(value, Saveable | Shared):
        return value.to_dict()
    if hasattr(value, "__len__") and not isinstance(value, bytes):
        return [_plain(item, name) for item in value]
    raise ValueError(
        f"{name}={show(value)} cannot be saved as JSON: it must be a finite number, text or a list."
    )
