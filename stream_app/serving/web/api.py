"""The JSON routes. assets/openapi.json describes them."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import get_args

from aiohttp import web

from sketches.balls.centrality import Measure
from sketches.graph.compiled import Words
from stream_app.errors import HopwatchError, InputError
from stream_app.graph.stored import StoredGraph
from stream_app.queries import answers, harmonic, nearby, rankings
from stream_app.queries.contacts import stored_contacts
from stream_app.serving.runner import ALERTS_KEPT, Sources
from stream_app.serving.web.lanes import Lane, Reading
from stream_app.serving.web.parameters import Parameters
from stream_app.serving.web.throughput import STEP_SECONDS, Throughput
from stream_app.settings import Settings

_LONGEST_LIST = 1000
_READING_SECONDS = 5


class _AskedGraph(StoredGraph):
    def known_keys(self, vertices: Sequence[str]) -> Words:
        try:
            return super().known_keys(vertices)
        except InputError as error:
            raise web.HTTPNotFound(
                text=str(error).removesuffix(f" in {self.store.place}")
            ) from None


class Api:
    """It reads what is stored, not a runner's memory, so every worker gives the same answers.

    Unlike the stages it never waits for an outage to end.
    """

    def __init__(self, settings: Settings, sources: Sources) -> None:
        self._graph = _AskedGraph(sources.store, settings)
        self._quick = Lane("queries", threads=2, places=64, seconds=30)
        self._whole = Lane("queries of the whole graph", threads=1, places=2, seconds=120)
        self._status = Reading(sources.status, _READING_SECONDS)
        self._alerts = Reading(sources.alerts, _READING_SECONDS)
        self._throughput = Throughput()

    def routes(self) -> list[web.RouteDef]:
        handlers = [self.size, self.union, self.intersection, self.jaccard, self.similar]
        handlers += [self.next, self.clustering, self.top]
        handlers += [self.contacts, self.status, self.throughput, self.alerts]
        return [web.get(f"/api/v1/{handler.__name__}", handler) for handler in handlers]

    async def sample_throughput(self) -> None:
        while True:
            with contextlib.suppress(HopwatchError):  # the next sample spans the outage
                progress = await asyncio.to_thread(self._graph.progress)
                self._throughput.record(time.time(), sum(counts.events for counts, _ in progress))
            await asyncio.sleep(STEP_SECONDS)

    async def size(self, request: web.Request) -> web.Response:
        vertices = Parameters(request, "vertex").vertices("vertex")
        return web.json_response(await self._quick.run(answers.size, self._graph, vertices))

    async def union(self, request: web.Request) -> web.Response:
        vertices = Parameters(request, "vertex").vertices("vertex")
        return web.json_response(await self._quick.run(answers.union, self._graph, vertices))

    async def intersection(self, request: web.Request) -> web.Response:
        u, v = map(Parameters(request, "u", "v").vertex, ("u", "v"))
        return web.json_response(await self._quick.run(answers.intersection, self._graph, u, v))

    async def jaccard(self, request: web.Request) -> web.Response:
        u, v = map(Parameters(request, "u", "v").vertex, ("u", "v"))
        return web.json_response(await self._quick.run(answers.jaccard, self._graph, u, v))

    async def similar(self, request: web.Request) -> web.Response:
        given = Parameters(request, "vertex", "count")
        vertex, count = given.vertex("vertex"), given.count(10, _LONGEST_LIST)
        return web.json_response(await self._quick.run(nearby.similar, self._graph, vertex, count))

    async def next(self, request: web.Request) -> web.Response:
        given = Parameters(request, "vertex", "count")
        vertex, count = given.vertex("vertex"), given.count(10, _LONGEST_LIST)
        found = await self._quick.run(nearby.next_contacts, self._graph, vertex, count)
        return web.json_response(found)

    async def clustering(self, request: web.Request) -> web.Response:
        vertices = Parameters(request, "vertex").vertices("vertex")
        return web.json_response(await self._quick.run(answers.clustering, self._graph, vertices))

    async def top(self, request: web.Request) -> web.Response:
        given, kept = Parameters(request, "count", "measure"), self._graph.settings.top
        count = given.count(min(kept, _LONGEST_LIST), _LONGEST_LIST)
        measure: Measure | None = given.choice("measure", get_args(Measure))
        if measure:
            await self._quick.run(self._check_exact_fits)
            found = await self._whole.run(rankings.exact, self._graph, count, measure)
            return web.json_response(found)
        if count > kept:
            return web.json_response(await self._whole.run(rankings.completed, self._graph, count))
        return web.json_response(await self._quick.run(rankings.as_kept, self._graph, count))

    async def contacts(self, request: web.Request) -> web.Response:
        vertex = Parameters(request, "vertex").vertex("vertex")
        return web.json_response(await self._quick.run(stored_contacts, self._graph, vertex))

    async def status(self, request: web.Request) -> web.Response:
        Parameters(request)
        return web.json_response(await self._status.get())

    async def throughput(self, request: web.Request) -> web.Response:
        Parameters(request)
        return web.json_response(self._throughput.answer())

    async def alerts(self, request: web.Request) -> web.Response:
        count = Parameters(request, "count").count(50, ALERTS_KEPT)
        return web.json_response((await self._alerts.get())[:count])

    def _check_exact_fits(self) -> None:
        edges = sum(counts.edges for counts, _ in self._graph.progress())
        if edges > harmonic.MOST_EDGES:
            raise InputError(
                f"a worker ranks exactly up to {harmonic.MOST_EDGES:,} edges, and the graph has "
                f"{edges:,}: hopwatch query top --exact has no limit"
            )
