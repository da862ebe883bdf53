"""Carrying what work prints back to the driver, whose terminal is the one the user sees."""

import io
import sys

LONGEST_TEXT = 100_000  # characters a batch


class Printed(io.TextIOWrapper):
    """Stands in for standard output and error, and keeps the text until it is taken."""

    def __init__(self) -> None:
        # Code that asks for `buffer` or `fileno()` gets the real standard error.
        super().__init__(open(2, "wb", closefd=False), encoding="utf-8")  # noqa: SIM115
        self._parts: list[str] = []
        self._length = 0
        sys.stdout = sys.stderr = self

    def write(self, text: str) -> int:
        if self._length < LONGEST_TEXT:
            self._parts.append(text[: LONGEST_TEXT - self._length])
        self._length += len(text)
        return len(text)

    def take(self) -> str:
        text, left_out = "".join(self._parts), self._length - LONGEST_TEXT
        self._parts, self._length = [], 0
        return f"{text}\n[{left_out:,} more characters were printed]\n" if left_out > 0 else text
