"""Subset clustering through the neighbour index, beside SQL alone on the same indexed table.

python -m benchmarks.index DATABASE [--vertices N] [--fill-only] [--shapes]

DATABASE is an SQLite file or a postgresql:// address. A table of generated contacts is made in
it on the first run, and used again by later ones.
"""

import argparse
import sqlite3
import time
from contextlib import closing

import numpy as np

from benchmarks.contact_graph import ContactGraph
from sketches import NeighbourIndex
from stream_app.edge_stores import SqlEdgeStore

SIZES = (10, 30, 100, 300, 1000)
QUERIES = 25
SHAPES = {
    "growing, 0.01": {"false_positive_rate": 0.01},
    "64 bits": {"bits": 64},
    "32 bits": {"bits": 32},
}


class Contacts:
    """The paper's table, with an index on both ends."""

    def __init__(self, database, table):
        self.table, self.sqlite = table, "://" not in database
        if self.sqlite:
            self.connection = sqlite3.connect(database, isolation_level=None)
        else:
            import psycopg

            self.connection = psycopg.connect(database, autocommit=True)

    def close(self):
        self.connection.close()

    def fill(self, graph):
        run, table = self.connection.execute, self.table
        run("BEGIN")
        run(f"CREATE TABLE IF NOT EXISTS {table} (sender text, recipient text)")
        if empty := not run(f"SELECT 1 FROM {table} LIMIT 1").fetchall():
            if self.sqlite:
                self.connection.executemany(f"INSERT INTO {table} VALUES (?, ?)", graph.rows())
            else:
                with self.connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                    for row in graph.rows():
                        copy.write_row(row)
            run(f"CREATE UNIQUE INDEX {table}_ends ON {table} (sender, recipient)")
        run("COMMIT")
        if empty:
            run("ANALYZE" if self.sqlite else f"VACUUM ANALYZE {table}")

    def plain(self, subset):
        """The paper's query."""
        return self._count(subset, "recipient")

    def tuned(self, subset):
        """The same, but the planner cannot seek pair by pair, and PostgreSQL gets arrays."""
        if self.sqlite:
            return self._count(subset, "+recipient")
        query = (
            f"SELECT COUNT(*) FROM {self.table} WHERE sender = ANY(%(all)b)"
            " AND recipient || '' = ANY(%(all)b) AND sender <> recipient"
        )
        return self.connection.execute(query, {"all": subset}, prepare=False).fetchone()[0]

    def _count(self, subset, recipient):
        among = ", ".join(["?" if self.sqlite else "%s"] * len(subset))
        query = (
            f"SELECT COUNT(*) FROM {self.table}"
            f" WHERE sender IN ({among}) AND {recipient} IN ({among}) AND sender <> recipient"
        )
        return self.connection.execute(query, subset * 2).fetchone()[0]


def timed(ask, subsets):
    """The median seconds, and the answers."""
    seconds, answers = [], []
    for subset in subsets:
        start = time.perf_counter()
        answers.append(ask(subset))
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), answers


def compare(contacts, index, label, draw, size):
    """Each way is timed on subsets of its own, so that none loads a cache for another."""
    ways = contacts.plain, contacts.tuned, index.clustering, index.upper_bound
    drawn = [[draw(size) for _ in range(QUERIES)] for _ in ways]
    (plain, counts), (tuned, others), (exact, _), (bound, _) = map(timed, ways, drawn)
    found = list(map(index.clustering, drawn[0] + drawn[1]))
    assert counts + others == [one.links for one in found]
    bounds = list(map(index.upper_bound, drawn[0] + drawn[1]))
    assert all(most >= one.clustering for most, one in zip(bounds, found, strict=True))
    times = "".join(f"{seconds * 1000:>9.3f}" for seconds in (plain, tuned, exact, bound))
    ratios = "".join(f"{sql / ours:>9.1f}" for sql in (plain, tuned) for ours in (exact, bound))
    print(f"{label:<10}{size:>6}{np.mean(counts):>8.1f}{1 - np.mean(bounds):>10.3%}{times}{ratios}")


def build(contacts, graph, label, **shape):
    start = time.perf_counter()
    index = NeighbourIndex(SqlEdgeStore(contacts.connection, contacts.table), **shape)
    seconds, edges = time.perf_counter() - start, len(graph.senders)
    parts = [*vars(index._filters).values(), *vars(index._senders).values(), index._degrees]
    whole = sum(part.nbytes for part in parts if isinstance(part, np.ndarray))
    filters = 8 * index._filters.sizes.sum()
    out = 1 - np.mean([index.upper_bound(graph.any_subset(1000)) for _ in range(100)])
    print(
        f"{label}: built in {seconds:.0f} s; {filters / edges:.1f} bytes an edge in filters,"
        f" {whole / edges:.1f} in all; {out:.3%} of random pairs filtered out"
    )
    return index


def against_sql(contacts, graph):
    index = build(contacts, graph, "growing, 0.001")
    print(f"{'':<34}{'median milliseconds':>36}{'against plain':>18}{'against tuned':>18}")
    columns = "".join(f"{name:>9}" for name in ("plain", "tuned", *("exact", "bound") * 3))
    print(f"{'subset':<10}{'size':>6}{'links':>8}{'filtered':>10}{columns}")
    for label, draw in (("random", graph.any_subset), ("connected", graph.connected_subset)):
        for size in SIZES:
            compare(contacts, index, label, draw, size)
    for degree in (1, 8, 27):

        def draw(size, degree=degree):
            return graph.same_degree_subset(size, degree)

        compare(contacts, index, f"degree {degree}", draw, SIZES[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database")
    parser.add_argument("--vertices", type=int, default=3_000_000)
    parser.add_argument("--fill-only", action="store_true", help="make the table and stop")
    parser.add_argument("--shapes", action="store_true", help="size up the other filters")
    arguments = parser.parse_args()
    graph = ContactGraph(arguments.vertices)
    print(f"{arguments.vertices:,} vertices, {len(graph.senders):,} edges")
    with closing(Contacts(arguments.database, f"contacts_{arguments.vertices}")) as contacts:
        contacts.fill(graph)
        if arguments.shapes:
            for label, shape in SHAPES.items():
                build(contacts, graph, label, **shape)
        elif not arguments.fill_only:
            against_sql(contacts, graph)


if __name__ == "__main__":
    main()
