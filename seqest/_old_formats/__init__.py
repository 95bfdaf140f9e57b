"""Brings what an earlier release saved up to today's format. docs/saving.md describes each.

Nothing else knows of the old formats. This folder loads only when an old file is opened.
"""

from typing import Any

from seqest._core.saving.envelope import FORMAT
from seqest._old_formats import format_1, format_2

_TO_NEXT_FORMAT = {1: format_1.upgrade, 2: format_2.upgrade}


def upgrade(saved: dict[str, Any]) -> dict[str, Any]:
    """A saved plan, or an adapter's `params` and `state`, as this release would have saved it."""
    for version in range(int(saved["format"]), FORMAT):
        saved = _TO_NEXT_FORMAT[version](saved)
    return saved
