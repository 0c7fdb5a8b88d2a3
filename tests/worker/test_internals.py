"""A new version of Faust or aiokafka may move what worker/internals.py reaches into."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

from stream_app import worker

DRIVER = "faust.transport.drivers.aiokafka"
USED = {
    "faust:App": ["_create_directories()", "_crash(reason)"],
    f"{DRIVER}:Consumer": [
        "_new_consumer_thread()",
        "_drain_messages(fetcher)",
        "_getmany(active_partitions, timeout)",
        "seek_to_committed()",
        "verify_event_path(now, tp)",
        "_thread",
        "_read_offset",
    ],
    f"{DRIVER}:AIOKafkaConsumerThread": [
        "_create_worker_consumer(transport)",
        "_fetch_records(consumer, active_partitions, timeout, max_records)",
        "_consumer",
    ],
    "aiokafka:AIOKafkaConsumer": ["_coordinator", "_fetcher", "_subscription"],
    "aiokafka:AIOKafkaClient": [
        "bootstrap()",
        "set_topics(topics)",
        "send(node_id, request, group)",
        "get_random_node()",
    ],
    "aiokafka.consumer.fetcher:Fetcher": ["_fetch_max_wait_ms"],
    "aiokafka.consumer.group_coordinator:GroupCoordinator": [
        "check_errors()",
        "request_rejoin()",
        "close()",
    ],
    "aiokafka.consumer.subscription_state:SubscriptionState": [
        "reassignment_in_progress",
        "subscription",
    ],
    "aiokafka.consumer.subscription_state:Assignment": ["state_value(tp)"],
    "aiokafka.consumer.subscription_state:TopicPartitionState": [
        "has_valid_position",
        "highwater",
        "position",
    ],
    "aiokafka.protocol.fetch:FetchRequest": [
        "__init__(max_wait_time, min_bytes, max_bytes, isolation_level, topics, rack_id)"
    ],
    "aiokafka.protocol.offset:OffsetRequest": ["__init__(replica_id, isolation_level, topics)"],
    "aiokafka.protocol.api:Request": ["build(request_struct_class)", "prepare(versions)"],
    "aiokafka.protocol.api:RequestStruct": ["FLEXIBLE_VERSION"],
    "aiokafka.protocol.metadata": ["MetadataRequest_v4"],
    "aiokafka.codec": ["gzip_decode", "snappy_decode", "lz4_decode", "zstd_decode"],
    "aiokafka.record.default_records:DefaultRecordBatchBuilder": ["append", "build"],
    "aiokafka.record.memory_records:MemoryRecords": ["next_batch"],
}


def stands(owner, member):
    name, is_method, parameters = member.removesuffix(")").partition("(")
    if is_method:
        found = getattr(owner, name, None)
        return found and ", ".join(list(inspect.signature(found).parameters)[1:]) == parameters
    return hasattr(owner, name) or any(
        re.search(rf"self\.{name}\b[^=\n]* = ", inspect.getsource(base))
        for base in getattr(owner, "__mro__", ())
        if base.__module__.startswith(("faust", "aiokafka"))
    )


def private_names(path):
    """Those that a module takes from an object other than its own."""
    return {
        node.attr
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_[a-z]\w*", node.attr)
        and node.attr not in ("_replace", "_make", "_asdict", "_exit")
        and ast.unparse(node.value) != "self"
    }


def test_the_private_parts_are_where_internals_expects_them():
    moved = [
        f"{place}.{member}"
        for place, members in USED.items()
        for member in members
        if not stands(pkgutil.resolve_name(place), member)
    ]
    assert not moved, f"stream_app/worker/internals.py must follow what has moved: {moved}"


def test_no_other_module_reaches_in_and_the_list_is_whole():
    listed = {member.partition("(")[0] for members in USED.values() for member in members}
    for path in Path(worker.__file__).parent.glob("*.py"):
        assert private_names(path) <= (listed if path.name == "internals.py" else set()), path
