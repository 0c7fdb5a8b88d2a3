"""What a user can say about a file. None means that the file is left to show it."""

from dataclasses import dataclass

LOG_FORMATS = ("postfix", "exim", "sendmail")
FORMATS = ("table", "json", "parquet", *LOG_FORMATS, "exchange")
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMALS = ("point", "comma")
TIME_UNITS = ("s", "ms", "us", "ns", "excel", "year")
NONE = "none"
"""As a column or a separator: there is none, whatever the file suggests."""


@dataclass(frozen=True)
class ReadOptions:
    """A column is given by its name, or by its position counted from 1."""

    strict: bool = False
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    comments: bool = True
    sender_column: str | None = None
    recipient_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    op_column: str | None = None
    recipient_separator: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    zone: str | None = None
    year: int | None = None
    local_domains: tuple[str, ...] = ()
