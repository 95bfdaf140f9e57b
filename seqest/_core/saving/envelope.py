"""The saved format: a versioned, checksummed envelope."""

import hashlib
import importlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from seqest._core.arguments import show

FORMAT = 3


def seal(kind: str, **content: Any) -> dict[str, Any]:
    """JSON-safe content in its envelope."""
    saved = {"format": FORMAT, "kind": kind, **content}
    return {**saved, "checksum": checksum(saved)}


def check_format(saved: object) -> int:
    """The format of saved state, if this release can read it."""
    if not isinstance(saved, Mapping) or "format" not in saved:
        raise ValueError(
            f"{show(saved)} is not saved seqest state: it must be the dict that to_dict() returned "
            "(for JSON text, call json.loads first)."
        )
    version = saved["format"]
    if isinstance(version, int | float) and version > FORMAT:
        raise ValueError(
            f"The saved state has format={version}, but this seqest reads formats up to {FORMAT}. "
            "It comes from a newer release: upgrade seqest."
        )
    require(version in range(1, FORMAT + 1), f"format={show(version)} is not a format version")
    return int(version)


def unseal(saved: Any) -> Mapping[str, Any]:
    """The saved state, once it is known to be as it was written."""
    check_format(saved)
    with reading():
        content = {key: value for key, value in saved.items() if key != "checksum"}
        require(saved["checksum"] == checksum(content), "it does not match its checksum")
    # Some JSON tools write every number as a float, but counts must be ints.
    whole: dict[str, Any] = json.loads(
        json.dumps(content), parse_float=lambda x: int(float(x)) if float(x) % 1 == 0 else float(x)
    )
    return whole


def upgraded(saved: Mapping[str, Any]) -> Mapping[str, Any]:
    """What was saved, in today's format."""
    if saved["format"] == FORMAT:
        return saved
    # The old formats need the capabilities, which need this module, so they cannot load before it.
    today: Mapping[str, Any] = importlib.import_module("seqest._old_formats").upgrade(dict(saved))
    return today


def require(holds: object, fault: str) -> None:
    """Refuses saved state that has this fault."""
    if not holds:
        raise DamagedStateError(f"The saved state is damaged or inconsistent: {fault}.")


class DamagedStateError(ValueError):
    """Saved state that cannot be trusted."""


@contextmanager
def reading() -> Iterator[None]:
    """Reports a missing or ill-formed entry as damage."""
    try:
        yield
    except DamagedStateError:
        raise
    except KeyError as error:
        require(False, f"{error} is missing or unknown")
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        require(False, str(error).rstrip("."))


def checksum(content: Any) -> str:
    """Numbers count as floats, since other languages' JSON does not keep 1 apart from 1.0."""
    floats = json.loads(json.dumps(content, allow_nan=False), parse_int=float)
    return hashlib.sha256(json.dumps(floats, sort_keys=True).encode()).hexdigest()
