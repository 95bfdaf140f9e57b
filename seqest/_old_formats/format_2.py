"""From format 2 to format 3."""

from typing import Any

Plain = dict[str, Any]


def upgrade(saved: Plain) -> Plain:
    """A saved plan or adapter, in format 3."""
    return saved
