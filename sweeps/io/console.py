"""Notes for the person at the terminal."""

import re
import sys

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """`text` with its control codes spelt out, so that a user's text cannot steer the terminal.

    plain("a" + chr(7))  # a, a backslash and x07
    """
    return _CONTROL_CODES.sub(lambda code: ascii(code[0])[1:-1], str(text))


def note(text: object) -> None:
    """Print `text`, made `plain`, on standard error; standard output is kept for results.

    note("note: run.csv has no header")
    """
    print(plain(text), file=sys.stderr, flush=True)
