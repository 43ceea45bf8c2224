"""From a text file's bytes to its lines."""

import codecs
import re
from collections.abc import Callable, Iterator

from prognoser.learning.log import LogError
from prognoser.logs.source import LogFile

Lines = Callable[[], Iterator[str]]
"""Each call starts again from the first line."""

SAMPLE_BYTES = 1 << 16
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Of random bytes a tenth are such characters, and of text next to none.
CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
MOST_CONTROL_SHARE = 0.02


def decode(file: LogFile) -> Lines:
    encoding = file.options.encoding or _find_encoding(_sample(file))
    if encoding != "utf-8":
        file.notes.append(f"encoding: {encoding}")

    def lines() -> Iterator[str]:
        try:
            # A damaged character can only spoil its own cell, which is then reported.
            with file.path.open(encoding=encoding, errors="replace") as text:
                # Power cuts leave NULs, and files joined end to end keep their byte-order marks.
                yield from (line.replace("\0", "").lstrip("\ufeff\x1a") for line in text)
        except (LookupError, ValueError) as error:
            raise LogError(f"--encoding {encoding} cannot read it: {error}") from None

    return lines


def is_json(start: bytes) -> bool:
    """Whether the text opens an object or a list of them, after any comments. `[Data]` opens neither."""
    return re.match(r'(?:[\s\ufeff]|(?:#|//).*\n)*(?:\[\s*)?\{\s*"', _text_of(start)) is not None


def is_binary(file: LogFile) -> bool:
    sample = _sample(file)
    # Without a mark, UTF-16 is only a guess, which a file of small integers would satisfy too.
    text = _text_of(sample) if sample.startswith(tuple(BYTE_ORDER_MARKS)) else sample.decode("latin-1")
    return len(CONTROL_CHARACTERS.findall(text)) > MOST_CONTROL_SHARE * len(text.replace("\0", ""))


def _sample(file: LogFile) -> bytes:
    with file.path.open("rb") as stream:
        return stream.read(SAMPLE_BYTES)


def _text_of(sample: bytes) -> str:
    return sample.decode(_find_encoding(sample), errors="replace")


def _find_encoding(sample: bytes) -> str:
    """Detectors such as charset-normalizer need prose. Given one header over numbers, they take µA for Chinese."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    # In UTF-16, every second byte of plain text is a NUL.
    start = sample[:400].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can only garble a column's name.
        return "cp1252"
    return "utf-8"
