"""The one spelling of an id."""

import unicodedata

MAX_ID_BYTES = 1024


def normalise_id(text: str) -> str:
    """Trim, lower-case if it is an address, and compose (NFC)."""
    text = text.strip()
    return unicodedata.normalize("NFC", text.lower() if "@" in text else text)
