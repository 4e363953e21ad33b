"""The data notes: every row left out or repaired, and what else the analyst should know."""

from dataclasses import dataclass, field

ROWS_READ = "rows read"


@dataclass
class Notes:
    rows: dict[str, dict[str, int]] = field(default_factory=dict)  # table, what happened, how often
    remarks: list[str] = field(default_factory=list)

    def count(self, table: str, what: str, rows: int) -> None:
        """Record that `what` ("left out: concept 0") happened to some rows of a table."""
        if rows or what == ROWS_READ:
            counts = self.rows.setdefault(table, {})
            counts[what] = counts.get(what, 0) + int(rows)

    def remark(self, sentence: str) -> None:
        """Remarks are never masked, so they must not hold counts of persons or rows."""
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    def add(self, other: "Notes") -> None:
        for table, counts in other.rows.items():
            for what, rows in counts.items():
                self.count(table, what, rows)
        for sentence in other.remarks:
            self.remark(sentence)
