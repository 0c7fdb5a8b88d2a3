"""What files do to ids by accident. A damaged id would quietly become a vertex of its own."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.reading.arrays import Mask, bytes_of, matches

Fault = tuple[Mask, str, pa.Array | None]
"""The rows at fault, the reason, and the cells to put in its {}."""

SPREADSHEET_ERROR = r"#(?:N/A|NV|(?:VALUE|REF|NUM|NULL|DIV/0|WERT)!|NAME\?)"

# Bytes that must occur (a quick test of a whole column), the pattern, and the reason.
_DAMAGE = (
    ("\ufffd".encode(), "\ufffd", "is not valid in the file's encoding"),
    (b"\0", r"\x00", "holds a zero byte"),
    (b"\n", r"\S\s*\n\s*\S", "spans lines, as when a quote is out of place"),
    (b"E+", r"^\d[.,]\d+E\+\d\d$", "is a long number that a spreadsheet has rounded"),
    (b"#", f"^{SPREADSHEET_ERROR}$", "is a spreadsheet's error value"),
    (b"\\N", r"^\\N$", "is a database's mark for no value"),
)


def find_damage(role: str, column: pa.Array) -> list[Fault]:
    """For a column of ids, or of lists of ids."""
    listed = pa.types.is_list(column.type)
    ids = column.flatten() if listed else column
    data, faults = bytes_of(ids), list[Fault]()
    for sign, pattern, reason in _DAMAGE:
        if sign[:1] in data and sign in data:
            found = matches(ids, pattern)
            if listed:
                owners = pc.list_parent_indices(column).to_numpy()[found]
                found = np.bincount(owners, minlength=len(column)) > 0
            faults.append((found, f"the {role} {reason}", None))
    return faults


def were_floats(sample: pa.Array) -> bool:
    """pandas writes a whole column of integer ids as 7.0 once any of them is missing."""
    return len(sample) > 0 and bool(matches(sample, r"^-?\d+\.0$").all())


def without_point(column: pa.Array) -> pa.Array:
    if column.type != pa.string():
        return column
    return pc.replace_substring_regex(column, r"^\s*(-?\d+)\.0\s*$", r"\1")
