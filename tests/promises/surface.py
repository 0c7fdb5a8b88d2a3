"""All that a program can rely on, as a set of lines.

`released.txt` holds those of the releases so far. Lines may be added to it, and never removed.
"""

import importlib
import inspect
import json
import subprocess
import sys

import click

PUBLIC_MODULES = ("sketches", "sketches.similarity", "stream_app.edge_stores")
MAIL = "from,to,date\n" + "".join(f"a@x.org,r{n}@y.org,2025-03-14T09:00:00Z\n" for n in range(12))
RUNS = (
    "replay mail.csv --state graph --warm-up 0",
    "replay mail.csv --exact",
    "query size a@x.org --state graph",
    "query union a@x.org --state graph",
    "query intersection a@x.org r1@y.org --state graph",
    "query jaccard a@x.org r1@y.org --state graph",
    "query similar r1@y.org --state graph",
    "query clustering a@x.org r1@y.org --state graph",
    "query top --state graph",
    "query top --closeness --state graph",
    "snapshot graph.parquet --state graph",
    "rebuild --state graph",
    "similarity mail.csv --label-by domain --a a@x.org --b r1@y.org -q 2",
)


def commands(command, path="hopwatch"):
    yield f"command {path}"
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"flag {path} {name}" for name in names if name.startswith("-"))
        if isinstance(parameter.type, click.Choice):
            yield from (f"choice {path} {names[0]} {one}" for one in parameter.type.choices)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def python_names():
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            owner, path = getattr(module, name), f"python {module.__name__}.{name}"
            yield from _parameters(path, owner)
            members = {*vars(owner), *getattr(owner, "__annotations__", ())}
            for member in members - {name for name in members if name.startswith("_")}:
                yield from _parameters(f"{path}.{member}", getattr(owner, member, None))


def _parameters(path, call):
    yield path
    if callable(call):
        for place, one in enumerate(inspect.signature(call).parameters.values()):
            if one.kind is not one.KEYWORD_ONLY:
                yield f"{path} {one.name} at {place}"
            yield f"{path} {one.name}"
            if one.default is not one.empty:
                yield f"{path} {one.name} optional"


def keys(path, value):
    """The path to each key of a JSON value."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(path, inner)


def printed_keys(folder):
    (folder / "mail.csv").write_text(MAIL)
    for words in RUNS:
        command = [sys.executable, "-m", "stream_app", *words.split(), "--json"]
        printed = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
        yield from keys(f"json {words} ", json.loads(printed))


def routes(description):
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            yield f"route {method} {path}"
            for one in route.get("parameters", ()):
                named = description["components"].get("parameters", {})
                one = named[one["$ref"].rpartition("/")[2]] if "$ref" in one else one
                yield f"route {method} {path} {one['name']}"


def metrics(text):
    lines = (line.split() for line in text.splitlines() if line.startswith("# TYPE hopwatch"))
    return (f"metric {name} {kind}" for _, _, name, kind in lines)


def live(pipeline, get):
    """What a running worker shows. `get` gives the body of one of its paths."""
    (pipeline.folder / "mail.csv").write_text(MAIL)
    yield from keys("live publish ", pipeline.ask("publish", pipeline.folder / "mail.csv"))
    pipeline.send([b"no event"])
    yield from keys("live status ", pipeline.ask("status", "--wait"))
    for topic in ("alerts", "top", "dead_letters"):
        yield from keys(f"live {topic} ", pipeline.read(getattr(pipeline.topics, topic)))
    for path in ("status", "alerts", "top", "contacts?vertex=a@x.org"):
        yield from keys(f"live /{path} ", json.loads(get(f"/api/v1/{path}")))
    yield from (f"live {line}" for line in routes(json.loads(get("/openapi.json"))))
    yield from (f"live {line}" for line in metrics(get("/metrics").decode()))
