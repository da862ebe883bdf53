"""The error that bad input raises, and help with wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave is wrong. The message names the file, the place and the cause.

    raise sweeps.InputError(f"{path}, line 3: the time is not a number")
    """


class ObjectiveError(RuntimeError):
    """A user's code failed in every run so far. The message holds their traceback.

    except sweeps.ObjectiveError as error: print(error)
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint for a wrong `word`: the nearest of `known`, or all of them if none is near.

    suggest("sphre", ["sphere", "ackley"])  # "did you mean sphere?"
    """
    by_lower_case = {name.lower(): name for name in known}
    word = word.lower()
    close = difflib.get_close_matches(word, by_lower_case, n=1)
    close = close or [name for name in by_lower_case if len(word) > 2 and name.startswith(word)]
    if close:
        return f"did you mean {by_lower_case[close[0]]}?"
    return "choose from " + ", ".join(by_lower_case.values())
