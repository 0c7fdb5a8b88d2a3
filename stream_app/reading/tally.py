"""Bad rows: skipped and counted, unless there are so many that the file was misunderstood."""

from collections.abc import Callable, Iterable

from stream_app.errors import InputError

NAMED = 10
_HOPELESS_ROWS = 100_000
_FLAGS = ". If it was misread, see --format, --delimiter, --encoding, and the column and time flags"


class Tally:
    def __init__(
        self, name: str, place: str, strict: bool, note: Callable[[str], None], advice: str = _FLAGS
    ) -> None:
        self._advice = advice
        self._name, self._place, self._strict, self._note = name, place, strict, note
        self._first: list[str] = []
        self.good = self.bad = 0

    def add(self, good: int, bad: int, faults: Iterable[tuple[int, str]]) -> None:
        """`faults` holds (line, reason) for at least the first few of the bad rows."""
        self.good += good
        self.bad += bad
        for line, reason in sorted(faults)[: NAMED - len(self._first)]:
            self._first.append(f"{self._place} {line}: {reason}")
        if self._strict and self.bad:
            raise InputError(f"{self._name}, {self._first[0]} (stopped by --strict)")
        if self.bad > _HOPELESS_ROWS and self.bad > 10 * self.good:
            self.close()

    def close(self) -> None:
        if self.bad > self.good:
            raise InputError(
                f"{self._name}: {self.bad:,} of {self.good + self.bad:,} rows are bad, so the file "
                f"is refused; the first is {self._first[0]}{self._advice}"
            )
        self.report()

    def report(self) -> None:
        """Tell of the bad rows so far, and start afresh."""
        for fault in self._first:
            self._note(f"{self._name}: skipped {fault}")
        if self.bad > len(self._first):
            self._note(f"{self._name}: skipped {self.bad:,} bad rows in all")
        self._first, self.good, self.bad = [], 0, 0
