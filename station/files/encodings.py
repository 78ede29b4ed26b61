"""Which encoding a text file was saved in."""

from __future__ import annotations

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_CODE_PAGES = ("cp1252", "cp1251", "koi8-r", "cp866", "cp850", "mac-roman")
_COMMON = frozenset("оеаинтсрвлкмдпуéèàçäöüßñáíóúµ°±–’“”")
_EVERYDAY = {
    "gb18030": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"\x82[\x9f-\xf1]|\x83[\x40-\x96]|[\x88-\x98].",
}
"""The codes of the kana and of the first-level characters, which nearly all real text keeps to."""
_SIGNS = frozenset("μΩ℃°±×≤≥≦≧（）［］【】：，、。・ー～－／％＃　")
_EVERYDAY_WORTH = 0.8
"""For each byte. It is what a letter of a real Russian word scores on average, so neither script is favoured."""


def _as_words(text: str) -> float:
    """How much the words with letters beyond ASCII look like words: up to 1 for each such letter."""
    score = 0.0
    for word in re.findall(r"[^\s\d,;:()\[\]\"'_./-]*[^\x00-\x7f][^\s\d,;:()\[\]\"'_./-]*", text):
        foreign = [c for c in word if not c.isascii()]
        cyrillic = sum("\u0400" <= c <= "\u04ff" for c in foreign)
        # Units such as мкА end in a capital.
        is_even = word.isupper() or word[1:-1] == word[1:-1].lower()
        if (cyrillic == len(word) and is_even) or (
            not cyrillic and len(foreign) <= max(1, len(word) // 2)
        ):
            score += sum(1.0 if c in _COMMON else 0.5 if c.isalpha() else 0.0 for c in foreign)
    return score


def _as_characters(sample: bytes, encoding: str) -> float:
    """The same for an encoding of two bytes a character."""
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return 0.0
    score = 0.0
    for run in re.findall(r"[^\x00-\x7f]+", text):
        for c in run:
            code = c.encode(encoding)
            worth = (
                1.0
                if c in _SIGNS
                else (
                    _EVERYDAY_WORTH if re.fullmatch(_EVERYDAY[encoding], code, re.DOTALL) else 0.0
                )
            )
            # Testers write katakana at half width, a byte each. One alone is more likely a µ or a °.
            if len(run) > 2 and "ｦ" <= c <= "ﾟ":
                worth = _EVERYDAY_WORTH / 2
            score += worth * sum(byte > 127 for byte in code)
    return score


def sniff_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < 65536)
    except UnicodeDecodeError:
        text = head.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
            return "utf-8"  # Damaged, which the caller reports.
        sample = b"\n".join(line for line in head.splitlines() if not line.isascii())[:16384]
        scores = {page: _as_words(sample.decode(page, "replace")) for page in _CODE_PAGES}
        scores |= {encoding: _as_characters(sample, encoding) for encoding in _EVERYDAY}
        return max(scores, key=scores.__getitem__)
    return "utf-8"
