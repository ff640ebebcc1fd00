"""How much a case file may ask of the reader, and the error for a file that cannot be read."""

from meshbench.common.input_limits import MATLAB_BUDGET, MAX_ARRAY_CELLS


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
        self._left = dict(MATLAB_BUDGET)

    def spend(self, amount: int, what: str = "numbers") -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            most = MATLAB_BUDGET[what]
            raise MatlabError(f"the statements are over the limit of {most:,} {what}")
