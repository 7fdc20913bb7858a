import contextlib
import resource

import pytest

from tests.support.api import AT_ONCE, Api, assert_problem, path, receive
from tests.support.forwarder import Forwarder
from tests.support.servers import RedisServer, Service
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    """A service whose Redis address leads to one of two servers. Yields it, and those by port."""
    folder = tmp_path_factory.mktemp("managed")
    with contextlib.ExitStack() as stack:
        keep = stack.enter_context
        servers = [keep(RedisServer(folder / n, "--repl-diskless-sync-delay", 0)) for n in "ab"]
        address = keep(Forwarder(servers[0].port))
        service = keep(Service(folder, "--redis-url", f"redis://127.0.0.1:{address.port}"))
        yield keep(Api(service)), address, {each.port: keep(each.client()) for each in servers}


@pytest.mark.parametrize(
    ("setting", "bad", "good", "cause"),
    [("maxmemory", 1, 0, "out of memory"), ("min-replicas-to-write", 9, 0, "replicas")],
)
def test_ready_means_that_a_write_would_succeed(managed, name, setting, bad, good, cause):
    api, address, stores = managed
    api.create(name)
    stores[address.target].config_set(setting, bad)
    try:
        assert_problem(api.get("/readyz"), 503, cause)
        assert api.head("/readyz").status_code == 503
        assert_problem(api.post("/v1/events", json={"author": f"{name}-a"}), 503, cause)
        assert cause in api.service.output
    finally:
        stores[address.target].config_set(setting, good)
    eventually(lambda: api.get("/readyz").is_success)


def test_a_redis_that_cannot_save_says_so(managed, name):
    api, address, stores = managed
    store = stores[address.target]
    in_the_way = api.service.folder / store.config_get("dir")["dir"] / "dump.rdb" / "file"
    in_the_way.parent.unlink(missing_ok=True)
    in_the_way.mkdir(parents=True)
    api.create(name)
    store.config_set("save", "3600 1")
    try:
        store.bgsave()
        eventually(lambda: api.get("/readyz").status_code == 503)
        for response in (api.get("/readyz"), api.post(path(name, "posts"))):
            assert_problem(response, 503, "disk")
        assert "disk" in api.service.output
    finally:
        store.config_set("save", "")
        in_the_way.rmdir()
        in_the_way.parent.rmdir()


def test_a_failover_behind_one_address(managed, name):
    api, address, stores = managed
    (new_port,) = set(stores) - {address.target}
    old, new = stores[address.target], stores[new_port]
    api.create(name, q=AT_ONCE)
    new.replicaof("127.0.0.1", address.target)
    eventually(lambda: new.info()["master_link_status"] == "up")
    with api.subscribe(name) as socket:
        receive(socket)
        new.replicaof("NO", "ONE")
        old.replicaof("127.0.0.1", new_port)
        # While it takes the new primary's data, it gives other reasons.
        eventually(lambda: "read-only" in api.get("/readyz").text)
        assert api.get("/readyz").status_code == 503
        address.target = new_port
        assert api.story(name)["accepted"] == 1
        assert receive(socket, timeout=10)["type"] == "post_now"
    eventually(lambda: api.get("/readyz").is_success)


def test_a_store_that_was_emptied_is_said_loudly(managed):
    api, address, stores = managed
    assert "lost its data" not in api.service.output
    stores[address.target].flushall()
    eventually(lambda: "ERROR Redis has lost its data" in api.service.output)


@pytest.mark.parametrize("route", ["/healthz", "/readyz", "/metrics"])
def test_head_works_wherever_get_does(managed, route):
    response = eventually(lambda: (head := managed[0].head(route)).is_success and head)
    assert response.content == b""
    assert response.headers["content-type"] == managed[0].get(route).headers["content-type"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_an_embedded_store_without_room_says_so_and_loses_nothing(start_service):
    """A limit on the size of files stands in for a full disk."""
    service = start_service()

    def limit_files(size):
        for pid in filter(None, (service.process.pid, service.store_pid())):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Api(service) as api:
        api.create("b")
        api.story("b", 3)
        limit_files(100_000)
        too_much = [{"id": n, "author": "b-a"} for n in range(10_000)]
        for response in (api.post("/v1/events", json=too_much), api.get("/readyz")):
            assert_problem(response, 503, "cannot write to the disk")
        eventually(lambda: "starting it again: it cannot write to the disk" in service.output)
        eventually(lambda: "Repaired" in service.output or "is down" in service.output)
        limit_files(resource.RLIM_INFINITY)
        eventually(lambda: api.events(*too_much))
        assert api.ranks("b") == {"f": 10_003}
