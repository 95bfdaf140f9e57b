"""What the user asked of a monitor's alarms, checked."""

from dataclasses import dataclass
from typing import Any, Self

from seqest._core import arguments
from seqest._core.families import Family
from seqest._monitor.alarm import Direction
from seqest._monitor.change import ChangeDetector
from seqest._monitor.limit import LimitDetector
from seqest._monitor.sizes import share_of_reference


def check_false_alarm_rate(value: object) -> float:
    """false_alarm_rate as a float."""
    allowed = "from 1e-30 to 0.5 (write 1e-6 for one in a million events)"
    return arguments.number("false_alarm_rate", value, 1e-30, 0.5, allowed)


def check_direction(value: Any) -> Direction:
    """The direction, if it is one."""
    arguments.choice("direction", value, ("up", "down", "both"))
    direction: Direction = value
    return direction


def check_min_change(value: object, direction: Direction) -> float:
    """min_change as a float."""
    allowed = "a share of the reference, from 0 to 1e6 (write 0.2 for 20%)"
    share = arguments.number("min_change", value, 0, 1e6, allowed)
    if share >= 1 and direction != "up":
        raise ValueError(
            f"min_change={arguments.show(value)} must be below 1 with direction={direction!r}, "
            "since no fall is larger than the reference (write 0.2 for 20%)."
        )
    return share


def check_history(value: object) -> int:
    """history as an int."""
    return arguments.whole("history", value, 1)


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    """The settings of a rate's alarms."""

    family: Family
    limit: float | None
    false_alarm_rate: float
    direction: Direction
    min_change: float
    repeat: bool
    history: int

    @classmethod
    def check(
        cls,
        family: Family,
        *,
        limit: object,
        false_alarm_rate: object,
        direction: object,
        min_change: object,
        repeat: object,
        history: object,
    ) -> Self:
        """Settings from the user's arguments."""
        if limit is not None:
            share = "from 1e-30 to 1 - 1e-12 (write 0.1 for 10%)"
            most, allowed = (
                (1 - 1e-12, share) if family.binary else (1e30, "a mean count from 1e-30 to 1e30")
            )
            limit = arguments.number("limit", limit, 1e-30, most, allowed)
        direction = check_direction(direction)
        min_change = check_min_change(min_change, direction)
        if min_change and limit is not None:
            raise ValueError(
                f"min_change={min_change:g} is for a monitor without a limit. With one, set the "
                "limit itself at the rate that should raise an alarm."
            )
        if not arguments.flag("repeat", repeat) and limit is None:
            raise ValueError(
                "repeat=False needs a limit. Without one, each change raises a single alarm "
                "anyway, so leave repeat out."
            )
        return cls(
            family=family.direct,
            limit=limit,
            false_alarm_rate=check_false_alarm_rate(false_alarm_rate),
            direction=direction,
            min_change=min_change,
            repeat=bool(repeat),
            history=check_history(history),
        )

    def detector(self, n_events: float = 0) -> ChangeDetector | LimitDetector:
        """A fresh detector, for a stream that has had this many events."""
        family, rate, direction = self.family, self.false_alarm_rate, self.direction
        common: dict[str, Any] = {"n_events": n_events, "history": self.history}
        if self.limit is not None:
            return LimitDetector(family, self.limit, rate, direction, repeat=self.repeat, **common)
        if self.min_change:
            common["matters"] = share_of_reference(self.min_change, direction, family)
        return ChangeDetector(family, rate, direction, **common)
