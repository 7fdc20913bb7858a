import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import AT_ONCE, path, receive
from tests.support.cluster import Cluster
from tests.support.servers import REDQUEEN, Sentinel, clean_environment, free_port
from tests.support.waiting import eventually


def refusal(*flags, **environment):
    command = [*REDQUEEN, "serve", "--port", "0", *map(str, flags)]
    env = clean_environment(**environment)
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, env=env)
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    return result.stderr


def check_it_works(api):
    api.create("b", q=AT_ONCE)
    with api.subscribe("b") as socket:
        receive(socket)
        api.story("b")
        assert receive(socket)["type"] == "post_now"


def test_a_data_folder_or_port_in_use_is_refused(service, tmp_path):
    assert "already using" in refusal(REDQUEEN_DATA_DIR=str(service.data_dir))
    assert "cannot listen" in refusal("--data-dir", tmp_path, "--port", service.port)
    assert "data folder" in refusal("--data-dir", service.folder / "output.log")


def test_an_unusable_redis_is_named_without_its_password(start_redis):
    redis = start_redis("--requirepass", "right")
    for url in (f"redis://:hush@127.0.0.1:{redis.port}", "hush@127.0.0.1"):
        message = refusal("--redis-url", url)
        assert "cannot use Redis" in message
        assert "hush" not in message


def test_a_newer_format_or_other_partitions_are_refused(start_redis):
    redis = start_redis()
    with redis.client() as store:
        store.set("redqueen:format", '{"format": 1, "partitions": 4}')
        assert "4 partitions" in refusal("--redis-url", redis.url, "--partitions", 2)
        store.set("redqueen:format", '{"format": 3}')
        assert "newer" in refusal("--redis-url", redis.url)


def test_it_warns_of_eviction_and_of_no_persistence(service, start_redis, start_service):
    redis = start_redis("--appendonly", "no", "--maxmemory-policy", "allkeys-lru")
    output = start_service("--redis-url", redis.url).output
    assert "may evict" in output
    assert "appendonly yes" in output
    assert "WARNING" not in service.output.partition("Serving on")[0]


def test_deleting_leaves_no_trace(start_api):
    api = start_api("--allow-private-webhooks")
    api.create("stays", {"f": ["shared"]})
    with api.service.store_client() as store:
        before = set(store.keys())
        graph = {f"erased-{n}": ["shared", f"erased-author-{n}"] for n in range(3000)}
        api.create("erased", graph, q=AT_ONCE)
        api.ok("POST", path("erased", "tokens"))
        webhook = api.ok("POST", path("erased", "webhooks"), {"url": api.service.url})
        api.posted("erased", id="p")
        api.events({"author": "erased-author-1"}, {"followers": ["erased-2"]})
        attempts = path("erased", "webhooks", webhook["id"], "attempts")
        eventually(lambda: api.ok("GET", attempts)["attempts"])
        api.ok("DELETE", path("erased", "followers", "erased-3"))
        api.ok("DELETE", path("erased"))
        left = {key.split(b"}2:")[1] for key in set(store.keys()) - before}
        assert left == {b"bell", b"seen", b"seen-order", b"route:ashared", b"segment:0"}
        store.config_set("rdbcompression", "no")
        assert not any(b"erased" in store.dump(key) for key in store.scan_iter())
    sent = [{"author": "shared"}, {"author": "erased"}, {"author": "erased-author-1"}]
    assert api.events(*sent) == {"accepted": 1, "duplicates": 0, "ignored": 2}


def test_a_backup_taken_while_running_restores(start_api, tmp_path):
    api = start_api()
    api.create("b")
    api.story("b", 5)
    restored = tmp_path / "restored"
    restored.mkdir()
    backup = ["backup", restored / "dump.rdb", "--data-dir", api.service.data_dir]
    subprocess.run([*REDQUEEN, *backup], check=True, env=clean_environment())
    again = subprocess.run([*REDQUEEN, *backup], env=clean_environment(), capture_output=True)
    assert (again.returncode, b"exists" in again.stderr) == (1, True)
    (restored / "misplaced.rdb").touch()
    copy = start_api("--data-dir", restored)
    assert "misplaced.rdb" in copy.service.output
    copy.story("b")
    copy.service.kill()
    copy.service.start()
    assert copy.ranks("b") == {"f": 6}


def test_tls(start_redis, start_api, certificate):
    binary = shutil.which("redis-server") or pytest.skip("redis-server is not installed")
    port, (cert, key) = free_port(), certificate
    tls = ("--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key)
    start_redis(*tls, "--tls-auth-clients", "no", binary=binary)
    check_it_works(start_api("--redis-url", f"rediss://127.0.0.1:{port}?ssl_ca_certs={cert}"))


def test_sentinel_failover(start_redis, start_api, tmp_path):
    primary = start_redis("--repl-diskless-sync-delay", 0)
    replica = start_redis("--replicaof", "127.0.0.1", primary.port)
    with replica.client() as follower:
        eventually(lambda: follower.info()["master_link_status"] == "up")
    watch = f"sentinel monitor main 127.0.0.1 {primary.port} 1"
    with Sentinel(tmp_path / "s", watch, "sentinel down-after-milliseconds main 1500") as sentinel:
        api = start_api("--redis-url", f"redis+sentinel://127.0.0.1:{sentinel.port}/main")
        api.create("b", q=AT_ONCE, on_alert="assume_posted")
        with api.subscribe("b") as socket, primary.client() as old, replica.client() as new:
            receive(socket)
            api.story("b")
            first = receive(socket)
            offset = old.info()["master_repl_offset"]
            eventually(lambda: new.info()["master_repl_offset"] >= offset)
            primary.kill()
            eventually(lambda: api.story("b", 2, id="e"), timeout=60)
            assert [first, receive(socket)] == api.alerts("b")


def test_slots_move_under_load(start_api, tmp_path):
    with Cluster(tmp_path) as cluster:
        api = start_api("--redis-url", cluster.url, "--workers", 2, "--partitions", 6)
        ids, moved = [f"b{n}" for n in range(12)], threading.Event()
        for id_ in ids:
            api.create(id_, {"f": ["a"]}, q=1e-3, on_alert="assume_posted")
        assert set(cluster.used_slots().values()) == {0, 1, 2}

        def send(sender):
            batches = 0
            while not moved.is_set():
                batch = [{"id": f"{sender}-{batches}-{n}", "author": "a"} for n in range(20)]
                eventually(lambda batch=batch: api.events(*batch))
                batches += 1
            return 20 * batches

        with api.subscribe(ids[0], max_queue=None) as socket, ThreadPoolExecutor(2) as pool:
            senders = [pool.submit(send, sender) for sender in range(2)]
            try:
                for slot, node in cluster.used_slots().items():
                    cluster.move_slot(slot, node)
                    eventually(lambda slot=slot: api.events({"id": slot, "author": "a"}))
            finally:
                moved.set()
            sent = sum(sender.result() for sender in senders) + len(cluster.used_slots())
            for id_ in ids:
                eventually(lambda id_=id_: api.state(id_)["mean_rank"] == 0)
                assert sum(alert["mean_rank"] for alert in api.alerts(id_)) == sent
            alerts = api.alerts(ids[0])
            assert [receive(socket) for _ in range(len(alerts) + 1)][1:] == alerts
        api.service.stop()
