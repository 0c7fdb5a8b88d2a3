"""`python -m tests.pipeline.crashing STEP worker`: a worker that dies inside a checkpoint."""

import os
import sys

from stream_app.cli.main import main
from stream_app.graph.rows import CONTACTS
from stream_app.spam.windows import WindowStage
from stream_app.stores.redis import Lease
from stream_app.worker.outbox import Outbox
from stream_app.worker.share import Share

CRASHED = 86


def after(call, nth, counts=lambda *arguments: True):
    """Wrap a function so that the process ends as its nth call that counts returns."""
    seen = []

    def wrapped(*arguments):
        result = call(*arguments)
        seen.extend([True] * bool(counts(*arguments)))
        if len(seen) >= nth:
            os._exit(CRASHED)
        return result

    return wrapped


def after_sending(suffix):
    send = Outbox._send_in_order

    async def wrapped(self, records):
        await send(self, records)
        if records[0].topic.endswith(suffix):
            os._exit(CRASHED)

    Outbox._send_in_order = wrapped


def has_edges(_, changes):
    return CONTACTS in changes.written


def inside_transaction():
    commands = Lease._commands

    def wrapped(self, changes):
        yield from commands(self, changes)
        if has_edges(self, changes):
            os._exit(CRASHED)

    Lease._commands = wrapped


STEPS = {
    "forwarded-to-one-partition": lambda: after_sending("by-vertex"),
    "captured": lambda: setattr(
        Share, "changes", after(Share.changes, 1, lambda share: share.partition.counts.edges)
    ),
    "merges-sent": lambda: after_sending("merges"),
    "inside-transaction": inside_transaction,
    "one-partition-written": lambda: setattr(Lease, "commit", after(Lease.commit, 1, has_edges)),
    "alerts-sent": lambda: after_sending("alerts"),
}


def raise_in_a_stage():
    """Halfway through a batch: the edges are in, and the windows are not."""
    apply = WindowStage.apply

    def wrapped(self, *batch):
        if len(self._edges) > 100:  # past the warm-up of the kernels
            raise ZeroDivisionError
        return apply(self, *batch)

    WindowStage.apply = wrapped


if __name__ == "__main__":
    (STEPS | {"raises": raise_in_a_stage})[sys.argv.pop(1)]()
    main()
