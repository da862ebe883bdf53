"""Text from the bytes of a file that a person or an instrument saved."""

import codecs
import re

from sweeps.errors import InputError
from sweeps.io.console import note

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_WESTERN_SIGNS = frozenset("µ°±²³×·–—‘’“”„«»…€£§©®™‰\xa0")


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of ASCII characters, reveal.

        unicode_encoding("time".encode("utf-16-be"))  # "utf-16-be"

    `data` is the start of a file, or all of it. The result is None if nothing reveals one.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    mostly_zero = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return layouts.get(mostly_zero)


def decode_text(data: bytes, name: str) -> str:
    """The text of `data` in UTF-8, UTF-16, UTF-32 or a Windows code page, with Unix line ends.

        decode_text("5 µl".encode("utf-16"), "run.csv")  # "5 µl"

    A code page can only be guessed, so a note says which was taken. `name` is for messages.
    Binary or damaged data raises InputError.
    """
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: not valid {encoding.upper()}; the file is cut off or damaged"
            ) from None
        _refuse_binary(data.decode("latin-1"), name)
        encoding = _guess_code_page(data)
        text = data.decode(encoding, "replace")
        line = data.count(b"\n", 0, error.start) + 1
        outcome = "replaced by \ufffd" if encoding == "utf-8" else f"read as code page {encoding}"
        note(f"note: {name}, line {line}: bytes that are not UTF-8; {outcome}")
    # Old programs end a file with Ctrl-Z or a single zero.
    text = text.lstrip("\ufeff").removesuffix("\x1a").removesuffix("\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text, name)
    return text


def _refuse_binary(text: str, name: str) -> None:
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{name}, line {line}: zero bytes; this is a binary or damaged file")


def _guess_code_page(data: bytes) -> str:
    # Statistics fail on the odd "µ" or "é" in a file of numbers, so Western text is ruled in first.
    lines = [line[:2000] for line in data[:1_000_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    as_utf8 = sample.decode("utf-8", "replace")
    stray = as_utf8.count("\ufffd")
    if 0 < 3 * stray <= sum(not letter.isascii() for letter in as_utf8) and stray < 3:
        return "utf-8"
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", sample.decode("cp1252", "replace"))
    if all(map(_looks_western, words)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return "cp1252"
    # Chinese and Korean share byte ranges, but Korean is rarely written with Chinese characters.
    if best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gb18030"
    return best.encoding


def _looks_western(word: str) -> bool:
    letters = [letter for letter in word if letter not in _WESTERN_SIGNS]
    accented = [letter for letter in letters if not letter.isascii()]
    few = len(accented) <= 1 or len(accented) <= 2 * len(letters) / 3
    return few and all("À" <= letter <= "ÿ" or letter in "œŒšŠžŽºª" for letter in accented)
