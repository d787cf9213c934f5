import asyncio

from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from manager.api.link_counters import Reading
from manager.api.map.loads import RecentLoads


def rate_after(*readings, now=None):
    loads = RecentLoads(routers=2)
    for time, sent in readings:
        loads.record("a", Reading(time, {"b": sent}))
    return loads.rate("a", "b", readings[-1][0] if now is None else now)


def test_a_load_is_the_bits_between_the_last_two_readings():
    assert rate_after((0, 0), (1, 9000), (3, 10_000)) == 4000


def test_a_load_that_was_not_measured_is_not_made_up():
    assert rate_after((0, 500)) is None
    assert rate_after((0, 500), (1, 20)) is None  # the router restarted
    assert rate_after((0, 0), (600, 500)) is None  # no page was open in between
    assert rate_after((0, 0), (1, 500), now=600) is None


def test_however_many_pages_ask_each_router_is_read_once_a_round():
    reads = []

    async def metrics(request):
        reads.append(request.match_info["router"])
        return web.Response(text="aggcast_router_link_offered_bytes_total{oops 1\n")

    async def ask_often():
        app = web.Application()
        app.router.add_get("/{router}", metrics)
        async with Server(app) as server:
            loads = RecentLoads(routers=100_000)
            urls = {str(number): str(server.make_url(f"/{number}")) for number in range(30)}
            for _ in range(3):
                others = asyncio.all_tasks()
                loads.refresh(urls)
                loads.refresh(urls)
                await asyncio.gather(*asyncio.all_tasks() - others)

    asyncio.run(ask_often())
    assert sorted(map(int, reads)) == list(range(30))
