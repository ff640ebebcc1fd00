"""How much a case file may ask of the reader, and the error for a file that cannot be read."""

# The 82,000-bus case has 4 million numbers, 2.2 million of them in its largest table.
MAX_NESTING = 40
MAX_TOKENS = 1_000_000  # a run of rows of literal numbers or names counts as one
MAX_ARRAY_CELLS = 10_000_000
# What a file may use in all, together with the cases that it builds on.
_BUDGET = {
    "numbers": 100_000_000,
    "operations": 2_000_000,
    "passes of a loop": 200_000,
    "calls of other cases": 40,
}


class MatlabError(Exception):
    """A cause for refusal. Without a line, it gets that of the statement being evaluated."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def check_size(rows: float, columns: float) -> None:
    """Call before making an array."""
    if not max(rows, 1) * max(columns, 1) <= MAX_ARRAY_CELLS:
        raise MatlabError(
            f"an array of {rows:.6g} by {columns:.6g} is over the limit of "
            f"{MAX_ARRAY_CELLS:,} numbers"
        )


class Budget:
    """What a file may still use."""

    def __init__(self) -> None:
        self._left = dict(_BUDGET)

    def spend(self, amount: int, what: str = "numbers") -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            raise MatlabError(f"the statements are over the limit of {_BUDGET[what]:,} {what}")
