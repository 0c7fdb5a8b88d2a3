"""Tell a file's format by its content, never by its name."""

import codecs
import re
from dataclasses import replace

from stream_app.errors import InputError
from stream_app.reading.cells.zones import find_zone
from stream_app.reading.formats.delimited import Delimited
from stream_app.reading.formats.exchange import ExchangeLog, is_exchange
from stream_app.reading.formats.json_table import JsonTable
from stream_app.reading.formats.layout import DELIMITERS, find_layout
from stream_app.reading.formats.table import Table
from stream_app.reading.mail.log import MailLog
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.mail.recognition import is_log
from stream_app.reading.options import LOG_FORMATS, NONE, ReadOptions
from stream_app.reading.raw.source import Source
from stream_app.reading.raw.text import Text

EVENT_ROLES = ("sender", "recipient", "time")
_JSON = re.compile(
    rb'(?:\s*+(?:#|//|```)[^\n]*+)*+\s*+(?:\{\s*["}]|\[\s*[\[{"\]]|\[\d+,.*\]\n)'
    rb'|(?:[^\n"]*+\n|[^\n]*\}\n){1,3}\{\s*"[^"\n]*+"\s*:'  # after a title, or a cut line
)
_OTHER_GRAPHS = re.compile(
    rb"(?i)\s*(<\?xml|<graphml|<gexf|<!doctype|<html|\*vertices|(strict )?(di)?graph\b[^\n,]*[\[{]"
    rb"|graph\s*\[|version https://git-lfs|(c\b[^\n]*+\n)*+p (sp|edge|col|max) \d+ \d+)"
)
_OTHER_LOGS = {
    rb"\S+ \S+ \S+ \[\d\d/\w{3}/\d{4}:": "a web server's log",
    rb"@4000[0-9a-f]{20} ": "a log of qmail",
    rb"\w{3} [ \d]\d [\d:]{8} (?:imap|pop3|lmtp|lda|auth|master)[\w-]*[(:]": "a log of Dovecot",
    rb"[\d-]{10} [\d:]{8} #\d+\(\w+\) ": "a log of Rspamd",
    rb'"(?:SMTP[CD]|APPLICATION|TCPIP)"\t\d+\t': "a log of hMailServer",
    rb"(?:#.*\n)*?#Log-type: (?!Message Tracking)": "another log of Exchange than message tracking",
}


def checked_options(options: ReadOptions) -> ReadOptions:
    """Refuse impossible values before any file is read, and turn "tab" into a tab."""
    if options.zone:
        try:
            find_zone(options.zone)
        except ValueError as error:
            raise InputError(f"--zone {error}, not {options.zone!r}") from None
    if options.encoding:
        try:
            "".encode(options.encoding)
            codecs.getincrementaldecoder(options.encoding)("replace").decode(b"")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {options.encoding!r} is not a known encoding") from None
    marks = {name: mark for mark, name in DELIMITERS.items()} | {"\\t": "\t"}
    delimiter, separator = (
        mark and marks.get(mark, mark) for mark in (options.delimiter, options.recipient_separator)
    )
    if delimiter is not None and not re.fullmatch(r"[\x01-\t -!#-~]", delimiter):
        raise InputError("--delimiter must be one ASCII character, tab or space")
    if separator not in (None, NONE) and len(separator or "") != 1:
        raise InputError(f"--recipient-separator must be one character, or {NONE}")
    return replace(options, delimiter=delimiter, recipient_separator=separator)


def open_table(
    source: Source, options: ReadOptions, memory: LogMemory, roles: tuple[str, ...] = EVENT_ROLES
) -> tuple[Table | MailLog, Text | None]:
    if options.format == "parquet" or (not options.format and is_parquet(source.head)):
        from stream_app.reading.formats.parquet import ParquetTable  # slow to import

        return ParquetTable(source), None
    text = Text(source, options.encoding)
    return text_table(text, options, memory, roles), text


def text_table(
    text: Text, options: ReadOptions, memory: LogMemory, roles: tuple[str, ...] = EVENT_ROLES
) -> Table | MailLog:
    format = options.format or ("table" if options.delimiter else None)
    if format in LOG_FORMATS or (not format and is_log(text.head)):
        return MailLog(text, memory, options)
    if format == "json" or (not format and _JSON.match(text.head)):
        return JsonTable(text)
    for signature, kind in () if format else _OTHER_LOGS.items():
        if re.match(signature, text.head):
            raise InputError(
                f"{text.name} looks like {kind}, which hopwatch does not read; give a log of "
                "Postfix, Exim, Sendmail or Exchange, or insist with --format table"
            )
    if not format and (start := _OTHER_GRAPHS.match(text.head)):
        raise InputError(
            f"{text.name} starts with {start[1][:30].decode(errors='replace')!r}, so it is not a "
            "table or a mail log; export its edges as CSV, or insist with --format table"
        )
    head = text.first_block(options.skip_lines or 0)
    table = Delimited(text, head, find_layout(text, head, options, roles), options.comments)
    if format == "exchange" or (options.format is None and is_exchange(table.names)):
        return ExchangeLog(text.name, table, memory, options.local_domains)
    return table


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",; \t|"
