"""A file being read: its text, what the user said about it, and the notes that reading it leaves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.text import printable

_MOST_ROUNDS = 10**12
_UNDERSTOOD = ("format", "ends", "ids", "positions", "probabilities", "directions", "times", "readings", "rows")


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    text: str
    file_format: str | None = None
    radius: float | None = None
    probability_column: str | None = None
    min_delivery: float | None = None
    decimal: str | None = None
    header: bool | None = None
    columns: Mapping[str, Sequence[int | str]] = field(default_factory=dict)  # by role, as the user declared them
    sheet: str | None = None
    encoding: str | None = None
    in_metres: bool = False  # the radius had a unit
    directed: bool = False
    by_distance: bool = False  # a radio or movement decides the links, so those that the file lists do not count
    round_s: float | None = None  # --play-trace
    end_names: tuple[tuple[str, str], ...] | None = None  # patterns for the names of a link's ends, if not the usual
    is_lenient: bool = False  # it is read as an old release read it, which had fewer doubts
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)  # a phrase for each of _UNDERSTOOD

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal {self.decimal} is not known. Use point or comma.")

    @property
    def has_ordered_roles(self) -> bool:
        """Whether --columns lists the roles in order. The header's names then give no further ones."""
        return any(isinstance(column, int) for columns in self.columns.values() for column in columns)

    def place(self, line: int | None = None) -> str:
        return str(self.path) if line is None else f"{self.path}, line {line}"

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def round_at(self, seconds: Decimal) -> int:
        """Returns the round in whose span this time of a trace falls."""
        step_s = Decimal(repr(self.round_s))
        if seconds > step_s * _MOST_ROUNDS:
            raise self.file_error(
                f"the trace lasts {float(seconds):g} s, which is over {_MOST_ROUNDS:.0e} rounds. Raise --play-trace."
            )
        return int(seconds // step_s) + 1

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(printable(f"{self.place(line)}: {message}"))

    def file_error(self, message: str) -> InputError:
        return self.error(None, message)

    def refuse(self, line: int | None, message: str) -> None:
        """Refuses a file that could be read, but probably not as it was meant."""
        if not self.is_lenient:
            raise self.error(line, message)

    @contextmanager
    def reporting_damage(self, kind: str) -> Iterator[None]:
        """Reports as bad input whatever a damaged file makes another library's parser raise."""
        try:
            yield
        except (InputError, ImportError):
            raise
        except Exception as error:
            raise self.file_error(
                f"the {kind} is damaged or cut short ({str(error)[:80]!r}). Save it again, or save the data as CSV."
            ) from None

    def afresh(self) -> Source:
        """The same file for another attempt at reading it, whose remarks are kept apart."""
        return replace(self, notes=list(self.notes), warnings=list(self.warnings), understood=dict(self.understood))

    def account(self) -> tuple[str, ...]:
        """What was understood: a line on the format and the columns, and a line with the first link or reading."""
        phrases = "; ".join(self.understood[part] for part in _UNDERSTOOD if part in self.understood)
        first = [f"{self.understood['first']}."] if "first" in self.understood else []
        return tuple(map(printable, [f"{self.path.name} was read as {phrases}.", *first]))

    def note(self, sentence: str) -> None:
        self._add(self.notes, sentence)

    def warn(self, sentence: str) -> None:
        self._add(self.warnings, sentence)

    def _add(self, remarks: list[str], sentence: str) -> None:
        # The bare name keeps the remarks the same when a run is repeated from its own directory.
        remark = printable(f"{self.path.name}: {sentence}")
        if remark not in remarks:
            remarks.append(remark)


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and with no control characters."""
    return repr(printable(text if len(text) <= 60 else text[:57] + "..."))


def listed(texts: Sequence[str], most: int = 8) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + more
