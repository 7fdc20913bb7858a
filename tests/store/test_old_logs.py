import os

from redqueen.store.old_logs import OldLogs
from tests.support.waiting import eventually

SIZE = 10_000_000


def test_only_a_log_that_nobody_can_reach_is_freed_and_in_steps(tmp_path):
    live, linked, moved, removed = files = [tmp_path / f"appendonly.aof.{n}.aof" for n in range(4)]
    for file in files:
        file.write_bytes(bytes(SIZE))
    logs = OldLogs(tmp_path)
    logs.step()
    with removed.open("rb") as watched:
        os.link(linked, tmp_path / "copy")
        linked.unlink()
        moved.rename(tmp_path / "moved")
        removed.unlink()
        sizes = set()
        for _ in range(10):
            logs.step()
            sizes.add(os.fstat(watched.fileno()).st_size)
    logs.close()
    assert 0 in sizes
    assert sizes - {0, SIZE}
    assert {file.name: file.stat().st_size for file in tmp_path.iterdir()} == dict.fromkeys(
        [live.name, "copy", "moved"], SIZE
    )


def test_the_store_is_whole_after_its_log_was_rewritten(start_api):
    api = start_api()
    api.create("b")
    api.story("b", 3)
    (old,) = (api.service.data_dir / "appendonlydir").glob("*.incr.aof")
    with api.service.store_client() as store:
        store.bgrewriteaof()
    eventually(lambda: not old.exists())
    api.story("b", 2)
    api.service.kill()
    api.service.start()
    assert api.ranks("b") == {"f": 5}
