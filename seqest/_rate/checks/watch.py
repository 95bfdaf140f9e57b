"""When the checks of one run are made."""

from seqest._core.findings import LATE, MISFIT, ROUNDED, Findings
from seqest._core.margins import Interval
from seqest._core.saving.fields import Stateful
from seqest._rate.checks import spread
from seqest._rate.checks.drift import Blocks
from seqest._rate.checks.later import Later
from seqest._rate.design import Design
from seqest._rate.tally import Tally

_RETEST = 3  # The checks run each time the samples have grown by this factor, and at the stop.
LATER_ROWS = 1000
"""Of the rows after the stop, this many are plenty to show their spread."""


class Watch(Stateful):
    """Looks for evidence that a run's data contradict its model."""

    __slots__ = ("_blocks", "_family", "_later", "_later_tested", "_settings", "findings")

    _saved = {
        "drift": "_blocks",
        "later": "_later",
        "later_tested": "_later_tested",
        "findings": "findings",
    }
    _blocks: Blocks
    _later: Later
    _later_tested: int

    def __init__(self, design: Design, *, quiet: bool) -> None:
        self._family, self._settings = design.family, design.settings
        self.findings = Findings(quiet=quiet)
        self._blocks, self._later, self._later_tested = Blocks(), Later(), 0

    @property
    def due(self) -> float:
        """The samples at which single events have to call `after_events`."""
        return self._blocks.due

    @property
    def next_test(self) -> float:
        """No warning can come before these samples, unless the run stops."""
        return max(self._blocks.due, _RETEST * self._blocks.tested)

    def after_events(self, used: Tally, *, stopped: bool) -> None:
        """Makes the checks that are due."""
        if stopped or used.n >= self._blocks.due:
            self._end_block(used, stopped)

    def after_batch(self, used: Tally, *, stopped: bool) -> None:
        """Makes the checks that are due after a batch of totals."""
        if stopped or self._blocks.ends_block(used.n):
            self._end_block(used, stopped)

    def _end_block(self, used: Tally, stopped: bool) -> None:
        blocks = self._blocks
        blocks.close_block(self._family, used.n, used.k)
        # The stop has the most evidence, so what it finds replaces what was found before.
        if stopped or (used.n >= _RETEST * blocks.tested and self._fits):
            blocks.tested = used.n
            self.findings.note(ROUNDED, self._settings.margin.lost_in_rounding(used.k / used.n))
            self.findings.note(MISFIT, self._misfit(used))

    def _misfit(self, used: Tally) -> str | None:
        if not self._expects_one_rate:
            return spread.overdispersed_between_neighbours(used)
        return spread.overdispersed(used) or self._blocks.unsteady(self._family, used.rows > 0)

    def check_later_spread(self, later: Tally) -> None:
        """Checks the first rows after the stop: large counts stop before their spread can show."""
        if self._fits and later.rows >= min(_RETEST * self._later_tested, LATER_ROWS):
            self._later_tested = later.rows
            self.findings.note(MISFIT, spread.overdispersed_between_neighbours(later))

    def check_later_rate(
        self, used: Tally, later: Tally, interval: Interval, *, same_batch: bool
    ) -> None:
        """Checks the data after the stop against the data that were used."""
        if self._fits and self._expects_one_rate:
            found = self._later.contradiction(
                self._family, used, later, interval, same_batch=same_batch
            )
            self.findings.note(MISFIT, found)

    @property
    def _expects_one_rate(self) -> bool:
        """Late conversions make the rates of batches meaningless, and have their own warning."""
        return self._settings.steady and LATE not in self.findings.messages

    @property
    def _fits(self) -> bool:
        return MISFIT not in self.findings.messages
