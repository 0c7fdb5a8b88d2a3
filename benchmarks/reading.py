"""How fast files are read and records decoded, beside a plain Python loop over the same bytes.

    python -m benchmarks.reading [--rows 10000000] [--only csv-iso,records] [--against COMMIT]

Each file is read in a process of its own, so that its peak memory is the reader's alone.
With --against, that commit reads each Postfix log too.
"""

import argparse
import csv
import gzip
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stream_app.reading.arrays import bytes_of
from stream_app.reading.ids import normalise_id
from stream_app.reading.records import decode_records

START = 1_700_000_000
HEADER = b"sender,recipient,time\n"
ROOT = Path(__file__).parents[1]
# It prints events, seconds, and the peak in kB: getrusage would report that of the parent.
READ = """
import sys, time
from stream_app.reading.files import read_events
from stream_app.reading.options import ReadOptions
import pyarrow; pyarrow.array([])  # it imports pandas at this point, if that is installed
start = time.perf_counter()
count = sum(map(len, read_events(sys.argv[1:], ReadOptions(), lambda _: None, lambda _: None)))
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(count, time.perf_counter() - start, peak)
"""


def columns(rows: int, shuffled: bool = False) -> Iterator[tuple[pa.Array, pa.Array, pa.Array]]:
    """Senders and recipients among a million accounts, ten events a second."""
    random = np.random.default_rng(0)
    for start in range(0, rows, 500_000):
        size = min(rows - start, 500_000)
        places = random.integers(0, rows, size) if shuffled else start + np.arange(size)
        sender, recipient = (pa.array(ids) for ids in random.integers(0, 10**6, (2, size)))
        yield sender, recipient, pa.array(START + places // 10)


def join(*parts: pa.Array | str) -> pa.Array:
    texts = [part if isinstance(part, str) else part.cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, "")


def mail(ids: pa.Array) -> pa.Array:
    return join("user", ids, "@example.org")


def dates(times: pa.Array, spelling: str = "%Y-%m-%dT%H:%M:%SZ") -> pa.Array:
    coded = times.dictionary_encode()
    return pc.strftime(coded.dictionary.cast(pa.timestamp("s")), spelling).take(coded.indices)


def json_line(sender: pa.Array, recipient: pa.Array, times: pa.Array) -> pa.Array:
    return join(
        '{"sender":"', mail(sender), '","recipient":"', mail(recipient), '","time":', times, "}\n"
    )


def postfix_lines(sender: pa.Array, recipient: pa.Array, times: pa.Array) -> pa.Array:
    start = join(dates(times), " mx postfix/smtp[7]: ABCDE", sender, ": ")
    sent = ">, relay=in.example.org[192.0.2.25]:25, delay=0.2, dsn=2.0.0, status=sent (250 ok)\n"
    queued = join(start, "from=<", mail(sender), ">, size=912, nrcpt=1 (queue active)\n")
    return join(queued, start, "to=<", mail(recipient), sent, start, "removed\n")


def full_lines(sender: pa.Array, recipient: pa.Array, times: pa.Array, filtered: bool) -> pa.Array:
    """As a server with 10,000 users logs it, from the connection on."""
    user = mail(pa.array(sender.to_numpy() % 10_000))
    stamp, number = dates(times, "%b %e %H:%M:%S"), pa.array(np.arange(len(times)))

    def queued(id: str, client: tuple[pa.Array | str, ...]) -> list[pa.Array | str]:
        smtpd = (stamp, " mx postfix/smtpd[", pa.array(sender.to_numpy() % 20), "]: ")
        return [
            *(*smtpd, "connect from ", client[0], "\n"),
            *(*smtpd, id, number, ": client=", *client, "\n"),
            *(stamp, " mx postfix/cleanup[8]: ", id, number, ": message-id=<", number, "@pc>\n"),
            *(stamp, " mx postfix/qmgr[9]: ", id, number, ": from=<", user, ">, size=912, "),
            "nrcpt=1 (queue active)\n",
            *(*smtpd, "disconnect from ", client[0], " ehlo=1 mail=1 rcpt=1 data=1 quit=1\n"),
        ]

    def sent(id: str, relay: str, next_id: str) -> list[pa.Array | str]:
        return [
            *(stamp, " mx postfix/smtp[10]: ", id, number, ": to=<pat", recipient, "@far.example>"),
            f", relay={relay}, delay=0.2, delays=0/0/0.1/0.1, dsn=2.0.0, status=sent ",
            *("(250 2.0.0 Ok: queued as ", next_id, number, ")\n"),
            *(stamp, " mx postfix/qmgr[9]: ", id, number, ": removed\n"),
        ]

    parts = queued("AAAAA", ("pc[203.0.113.9]", ", sasl_method=PLAIN, sasl_username=", user))
    if filtered:
        parts += queued("BBBBB", ("localhost[127.0.0.1]",))
        parts += sent("AAAAA", "127.0.0.1[127.0.0.1]:10024", "BBBBB")
    away = sent("BBBBB" if filtered else "AAAAA", "mx.far.example[198.51.100.4]:25", "FFFFF")
    return join(*parts, *away)


LINES: dict[str, Callable[[pa.Array, pa.Array, pa.Array], pa.Array]] = {
    "snap": lambda s, r, t: join(s, " ", r, " ", t, "\n"),
    "csv-epoch": lambda s, r, t: join(mail(s), ",", mail(r), ",", t, "\n"),
    "csv-iso": lambda s, r, t: join(mail(s), ",", mail(r), ",", dates(t), "\n"),
    "csv-local": lambda s, r, t: join(mail(s), ",", mail(r), ",", dates(t, "%d.%m.%Y %T"), "\n"),
    "csv-shuffled": lambda s, r, t: join(mail(s), ",", mail(r), ",", t, "\n"),
    "csv-gzip": lambda s, r, t: join(mail(s), ",", mail(r), ",", t, "\n"),
    "jsonl": json_line,
    "postfix": postfix_lines,
    "postfix-full": lambda s, r, t: full_lines(s, r, t, filtered=False),
    "postfix-filter": lambda s, r, t: full_lines(s, r, t, filtered=True),
}
FEWER = {"postfix": 20, "postfix-full": 50, "postfix-filter": 200}
"""Logs have so many times fewer events than tables."""


def write(kind: str, path: Path, rows: int) -> None:
    if kind == "parquet":
        schema = pa.schema({"sender": "string", "recipient": "string", "time": "int64"})
        with pq.ParquetWriter(path, schema) as writer:
            for sender, recipient, times in columns(rows):
                writer.write_table(pa.table([mail(sender), mail(recipient), times], schema=schema))
        return
    with gzip.open(path, "wb", 1) if kind == "csv-gzip" else path.open("wb") as file:
        file.write(HEADER if kind.startswith("csv") else b"")
        for batch in columns(rows, shuffled=kind == "csv-shuffled"):
            file.write(bytes_of(LINES[kind](*batch)))


def read(path: Path, tree: Path = ROOT) -> tuple[int, float, float]:
    """Events, seconds, and the process's peak memory in MB, with the code in that folder."""
    count, seconds, peak = subprocess.check_output(
        [sys.executable, "-c", READ, path], cwd=tree
    ).split()
    return int(count), float(seconds), int(peak) / 1000


def loop_rate(path: Path) -> float:
    """Rows a second of the obvious way to read the ISO file, with no checks and no sorting."""
    start = time.perf_counter()
    with path.open(newline="") as file:
        rows = [
            (normalise_id(sender), normalise_id(recipient), datetime.fromisoformat(at).timestamp())
            for sender, recipient, at in islice(csv.reader(file), 1, None)
        ]
    return len(rows) / (time.perf_counter() - start)


def measure_files(kinds: list[str], rows: int, against: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if against:
            archive = subprocess.check_output(["git", "archive", against], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        path = Path(folder) / "events"
        write("csv-iso", path, 300_000)
        baseline = loop_rate(path)
        print(f"{'csv module loop':16}{baseline / 1e6:6.2f}M events/s")
        for kind in kinds:
            wanted = rows // FEWER.get(kind, 1)
            write(kind, path, wanted)
            count, seconds, peak = read(path)
            assert count == wanted
            rate = count / seconds
            print(f"{kind:16}{rate / 1e6:6.3f}M events/s {rate / baseline:5.1f}x  {peak:4.0f} MB")
            if against and kind in FEWER:
                print(f"{'':16}{read(path, Path(folder))[1] / seconds:6.2f}x as fast as {against}")


def best_of_five(work: Callable[..., object], *arguments: object) -> float:
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        work(*arguments)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def measure_records() -> None:
    single = bytes_of(json_line(*next(columns(10_000)))).splitlines()
    batches = {
        "one event a record": single,
        "the same, two bad": [b"{oops", *single[2:], b'{"sender":[],"time":"soon"}'],
        "1,000 events a record": [b"\n".join(single[at::10]) for at in range(10)],
    }
    baseline = best_of_five(lambda: [json.loads(value) for value in single])
    print(f"{'json.loads alone':24}{100 * baseline:5.2f} us an event")
    for name, values in batches.items():
        seconds = best_of_five(decode_records, values, [0] * len(values))
        print(f"{name:24}{100 * seconds:5.2f} us an event {baseline / seconds:5.1f}x")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--only", default=",".join([*LINES, "parquet", "records"]))
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    kinds = arguments.only.split(",")
    if files := [kind for kind in kinds if kind != "records"]:
        measure_files(files, arguments.rows, arguments.against)
    if "records" in kinds:
        measure_records()


if __name__ == "__main__":
    main()
