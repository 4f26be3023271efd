"""Opening the files that users bring: within a size limit, in whatever encoding."""

import codecs
import re

import charset_normalizer

from ..errors import InputError
from .store import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2**16
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]


class FileFault(InputError):
    """A fault in a file's content. Whoever opened the file adds its name with `named`."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def named(self, path: PathLike) -> InputError:
        place = f"{path}, line {self.line}" if self.line else path
        return InputError(f"{place}: {self}")


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    too_large = InputError(f"{path} is larger than the limit of {max_bytes // 2**20:,} MiB")
    try:
        with open(path, "rb") as stream:
            if stream.seekable():
                if stream.seek(0, 2) > max_bytes:
                    raise too_large
                stream.seek(0)
            content = stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if len(content) > max_bytes:
        raise too_large
    return content


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE_BYTES]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _code_page_of(content: bytes) -> str:
    """Accents come singly. Whole words of other bytes are another script."""
    lines = [line for line in content[:_SAMPLE_BYTES].splitlines() if not line.isascii()]
    sample = b"\n".join(lines)
    if re.search(rb"[\x80-\xff]{4}", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        if best is not None:
            return best.encoding
    return "cp1252"


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    chosen, guessed = encoding or _encoding_of(content), None
    try:
        text = content.decode(chosen)
    except UnicodeError:
        if encoding or chosen != "utf-8":
            raise FileFault(f"it is not valid {chosen} text") from None
        guessed = _code_page_of(content)
        text = content.decode(guessed, errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise FileFault("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed
