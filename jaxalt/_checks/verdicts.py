"""The result of a checker."""

import dataclasses

from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Row, Table


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Verdicts(Report):
    """One row per check, whose `result` is `ok`, `warning` or `wrong`."""

    _title: str
    _rows: list[Row]

    @property
    def wrong(self) -> list[str]:
        """The names of the checks that failed."""
        return [row["check"] for row in self._rows if row["result"] == "wrong"]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.wrong

    def _table(self) -> Table:
        return Table(self._rows, self._title, 8)

    def _sections(self) -> list[Section]:
        failed = f"{len(self.wrong)} of {len(self._rows)} checks failed."
        return [self._table(), "No check failed." if self.ok else failed]
