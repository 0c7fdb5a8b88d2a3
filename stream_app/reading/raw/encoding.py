"""Which encoding some bytes are in."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in (*range(1250, 1258), 850, 866, 874, 932, 949, 950)),
    *("iso8859_2", "koi8_r", "mac_roman", "gb18030", "euc_jp"),
]
# Signs that text is not Western: a run of accented letters, or a symbol or capital inside a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|\ufffd|[a-z][À-ÞŠŽŒŸ]|[A-Za-z][^\0-\x7f\xa0\xb4\u2013\u2019À-ÖØ-öø-ÿšžœŠŽŒŸ][a-z@]"
)


def marked_encoding(head: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 puts beside ASCII."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and low.count(0) < len(low) / 20:
            return name
    return None


def guess_encoding(data: bytes) -> str:
    """For bytes that are not all ASCII. UTF-8 with a few damaged bytes is still UTF-8."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    damaged = text.count("\ufffd") - data.count("\ufffd".encode())
    if 2 * damaged <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:32_768]
    # The detector needs prose. On a few accented names it is no better than chance, and the
    # Western code page is by far the likeliest.
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    whole_lines = sample.rpartition(b"\n")[0] if len(sample) == 32_768 else sample
    best = from_bytes(whole_lines or sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else "cp1252"
