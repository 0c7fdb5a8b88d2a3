"""Text that an outsider chose, made safe for a terminal or a log."""


def printable(text: str) -> str:
    """Spell out control characters, so that an id cannot drive a terminal or start a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
