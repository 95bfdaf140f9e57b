"""Where one run stands."""

from dataclasses import dataclass

from seqest._core import text
from seqest._core.margins import Interval
from seqest._core.records import Record, Verdict, finest_scale, record, remarks, wider_than_margin
from seqest._core.settings import Settings


@dataclass(frozen=True, repr=False)
class Result:
    """Where one run stands. Its text is a sentence fit for a report."""

    __module__ = "seqest"
    family: str
    atol: float | None
    rtol: float | None
    confidence_level: float
    done: bool
    estimate: float
    """NaN before any data."""
    interval: Interval | None
    anytime_interval: Interval
    total: float
    """The sum of the samples used."""
    n_samples: float
    n_samples_seen: float
    samples_to_next_look: int
    samples_remaining: float | None
    """Roughly how many more samples are needed at the rate so far, or None if that is unknown."""
    warnings: tuple[str, ...]
    """The evidence, if the data contradict the model."""
    # Results that were stored without the fields below read these defaults.
    method: str = "tuned"
    threshold: float | None = None
    verdict: Verdict | None = None
    """Which side of the threshold the interval is on. None until done, and without a threshold."""
    notes: tuple[str, ...] = ()
    """What a reader should know that is no evidence against the model."""

    @property
    def progress(self) -> float:
        """Roughly how far along the run is, from 0 to 1."""
        left = self.samples_remaining
        return 1.0 if self.done else self.n_samples / (self.n_samples + left) if left else 0.0

    def records(self) -> list[Record]:
        """The result as rows for a data frame, a log or a metrics exporter.

        Returns
        -------
        list of dict
            One flat, JSON-safe dict. A number that is missing or infinite is None.
        """
        return [record(vars(self) | {"progress": self.progress}, self)]

    @property
    def _asked(self) -> Settings:
        return Settings(self.family, self.atol, self.rtol, self.confidence_level, self.method)

    def _show(self, value: float) -> str:
        margin = finest_scale(float(self._asked.margin.at(self.estimate)), self.interval)
        return text.digits(value, margin or (self.threshold or 0) * (self.rtol or 0))

    def _samples(self) -> str:
        if self.n_samples % 1:
            return f"{text.some(self.n_samples, 'unit')} of exposure"
        return text.some(self.n_samples, "sample")

    def _outlook(self) -> str:
        if self.samples_remaining is None and not self.total:
            return "there are too few events so far to say how many more samples are needed"
        if self.samples_remaining is None:
            return "at this rate, more than a million million samples are needed"
        more = text.roughly(self.samples_remaining)
        unit = "units" if self.n_samples % 1 else "samples"
        return f"roughly {more} more {unit} are needed ({self.progress:.0%} of the way)"

    def _finished(self, interval: Interval) -> str:
        asked = self._asked
        low, high = map(self._show, interval)
        early = self.verdict and wider_than_margin(interval, self.estimate, asked.margin)
        precision = "" if early else f"to within {asked.precision()} "
        sentence = (
            f"The {asked.subject()} is {self._show(self.estimate)} (interval {low} to {high}), "
            f"{precision}with {asked.confidence()} confidence, from {self._samples()}, "
            f"{asked.assumption()}."
        )
        if self.verdict == "close":
            sentence += f" It is close to the threshold: the interval holds {self.threshold:g}."
        elif self.verdict:
            sentence += f" It is {self.verdict} the threshold of {self.threshold:g}."
        if early:
            sentence += (
                f" That was settled early, so the interval is wider than {asked.precision()}."
            )
        return sentence

    def _lines(self) -> list[str]:
        asked = self._asked
        side = "" if self.threshold is None else f", or which side of {self.threshold:g} it is on,"
        promise = f"to within {asked.precision()}{side} with {asked.confidence()} confidence"
        if self.interval:
            sentence = self._finished(self.interval)
        elif self.n_samples:
            sentence = (
                f"Not done: the {asked.subject()} so far is {self._show(self.estimate)} from "
                f"{self._samples()}; {self._outlook()} to know it {promise}."
            )
        else:
            sentence = f"No data yet: the {asked.subject()} is wanted {promise}."
        return [sentence, *remarks(self.notes, self.warnings)]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return text.page(self._lines())


def headline(result: Result) -> str:
    """The estimate and the state in a few words, for the reprs of running objects."""
    if not result.n_samples:
        return f"(no data yet, aiming at {result._asked.precision()})"
    if result.interval:
        low, high = map(result._show, result.interval)
        state = f"done after {text.count(result.n_samples)}, {low} to {high}"
        if result.verdict:
            state += f", {result.verdict.replace('close', 'close to')} {result.threshold:g}"
    else:
        state = f"{text.some(result.n_samples, 'sample')}, about {result.progress:.0%} of the way"
    return f"{result._show(result.estimate)} ({state})"
