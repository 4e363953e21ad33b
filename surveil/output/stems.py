"""The names of a run's files."""

from dataclasses import dataclass

# The tables that each get a whole set of files. Any other table is {name}_STEM.parquet.
ANALYSES = ("scores", "clr", "blr")


@dataclass(frozen=True)
class Stems:
    base: str
    run_number: int | None

    @property
    def main(self) -> str:
        return self.of("scores")

    def of(self, table: str) -> str:
        if table not in ANALYSES:
            return f"{table}_{self.main}"
        analysis = "" if table == "scores" else f"_{table}"
        return self.base + analysis + ("" if self.run_number is None else f"_run_{self.run_number}")
