"""From bytes to text."""

import codecs
import re
from contextlib import suppress
from typing import Any

from app.errors import UnreadableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A list of names is too short for a statistical detector. Each code page is judged by whether it
# gives the commonest letters of its script, and the one with the fewest such letters comes first.
_PAGES = (
    ("cp949", "euc_kr", range(0xB0, 0xC9)),
    ("cp932", "shift_jis", range(0x81, 0x99)),
    ("gbk", "gb2312", range(0xB0, 0xF8)),
)
_CYRILLIC_WORD = re.compile(r"[А-ЯЁЄІЇҐ]?[а-яёєіїґ]*|[А-ЯЁЄІЇҐ]+|[^А-яЁёЄІЇҐєіїґ]")
_OTHER = "; if names look wrong, give --encoding (charset= in Content-Type over HTTP)"


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("onda-stray", _as_western)


def decode(data: bytes, declared: str | None) -> tuple[str, list[str]]:
    """A byte-order mark outranks a declared encoding, which outranks a guess. That gets a note."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), declared)
    if encoding is None and b"\0" in (head := data[:200]):
        if head.count(0) == 1 and len(head) > 20:  # UTF-16 has one for each separator and digit
            line = head.count(b"\n", 0, head.index(0)) + 1
            raise UnreadableError(f"row {line} has a NUL byte, which no text has; remove it")
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    with suppress(LookupError, ValueError):
        try:
            text, notes = data.decode(encoding or "utf-8"), list[str]()
        except UnicodeDecodeError as error:
            if encoding not in (None, "utf-8-sig"):
                raise
            text, notes = _guess(data, data.count(b"\n", 0, error.start) + 1)
        if "\0" not in (text := text.replace("\ufeff", "").rstrip("\0\x1a")):
            return text, notes
    raise UnreadableError(f"the data is not {encoding or 'UTF-8 or Windows-1252'} text")


def _guess(data: bytes, line: int) -> tuple[str, list[str]]:
    """Numbers read the same in every code page, so this can only misspell a name."""
    cells = dict.fromkeys(re.findall(rb"[^\x00-\x3f]{1,200}", data[: 2**22]))
    words = [cell for cell in cells if not cell.isascii()][:2000]
    in_utf8 = sum("\ufffd" not in word.decode(errors="replace") for word in words)
    if 2 * in_utf8 >= max(len(words), 1):
        note = f"row {line} has a byte that is not UTF-8, and was read as Windows-1252"
        return data.decode("utf-8", "onda-stray"), [note]
    page = _page_of(words)
    text = data.decode(page, "strict" if page == "cp1252" else "replace")
    return text, [f"assumed the encoding {page}{_OTHER}"]


def _is_korean(text: str) -> bool:
    """Chinese reads as Hangul too, but as syllables with rare vowels and endings."""
    syllables = [ord(c) - 0xAC00 for c in text if "가" <= c <= "힣"]
    rare = [
        s % 28 not in (0, 1, 4, 8, 16, 17, 19, 21)
        or s // 28 % 21 in (3, 7, 10, 11, 14, 15, 16, 19)
        or (s // 588 in (3, 4, 12, 13, 14, 16) and s // 28 % 21 in (2, 6, 12, 17))
        for s in syllables
    ]
    return sum(rare) < 0.2 * len(rare)


def _page_of(words: list[bytes]) -> str:
    joined = b" ".join(words)
    high = sum(byte > 127 for byte in joined)
    lone = len(re.findall(rb"(?<![\x80-\xff])[\x80-\xff](?![\x80-\xff])", joined))
    if 2 * lone >= high and not re.search(rb"[\x82\x83][@-~]", joined):
        return "cp1252"
    russian = re.findall(r"[^\x00-\x7f]+", joined.decode("cp1251", "replace"))
    is_spelt_right = all(map(_CYRILLIC_WORD.fullmatch, russian))
    if is_spelt_right and any(len(word) % 2 or word.istitle() for word in russian):
        return "cp1251" if max(map(len, russian)) > 2 else "cp1252"
    for page, core, leads in _PAGES:
        with suppress(UnicodeError):
            letters = [c.encode(core) for c in joined.decode(page) if not c.isascii()]
            is_likely = page != "cp949" or _is_korean(joined.decode(page))
            if is_likely and sum(letter[0] in leads for letter in letters) > 0.9 * len(letters):
                return "cp1251" if is_spelt_right and page == "gbk" and len(russian) > 2 else page
    return "cp1251" if max(map(len, russian)) > 3 else "cp1252"
