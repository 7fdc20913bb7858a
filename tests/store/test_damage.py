import re
import shlex
import shutil
import subprocess

import pytest
from redis import Redis

from redqueen.store.database import StoreRefused
from redqueen.store.embedded import back_up, embedded_server
from redqueen.store.log_repair import find_damage
from tests.support.servers import REDQUEEN, clean_environment

WRITES = 20
LOG = "appendonlydir/appendonly.aof.1.incr.aof"


def connect(url):
    return Redis.from_url(url.partition("?")[0])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A stopped store's folder, a backup, and the log's length after each write."""
    folder, lengths = tmp_path_factory.mktemp("original"), []
    with embedded_server(folder / "data") as url, connect(url) as store:
        for n in range(WRITES):
            store.pipeline().rpush("list", f"value {n}\0").incr("count").execute()
            lengths.append((folder / "data" / LOG).stat().st_size)
        back_up(folder / "data", folder / "backup")
    return folder / "data", (folder / "backup").read_bytes(), lengths


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "my data")


def edit(file, change):
    file.write_bytes(changed := change(file.read_bytes()))
    return changed


def writes_kept(folder):
    with embedded_server(folder) as url, connect(url) as store:
        assert store.llen("list") == int(store.get("count") or 0)
        return store.llen("list")


def refusal(folder):
    with pytest.raises(StoreRefused) as refused:
        writes_kept(folder)
    return str(refused.value)


def test_a_sound_store_starts_in_silence(folder, caplog):
    assert (writes_kept(folder), caplog.text) == (WRITES, "")


@pytest.mark.parametrize(
    "half_a_write", [b"", b"*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nINCR\r\n$5\r\nco"]
)
def test_a_log_that_ends_in_zeros_is_repaired_and_a_copy_kept(folder, half_a_write, caplog):
    damaged = edit(folder / LOG, lambda log: log + half_a_write + bytes(3 << 20))
    assert writes_kept(folder) == WRITES
    (copy,) = folder.glob("damaged-*")
    assert copy.read_bytes() == damaged
    assert str(copy) in caplog.text


def test_a_log_cut_anywhere_keeps_every_whole_write(folder, original):
    log, lengths = (folder / LOG).read_bytes(), original[2]
    for cut in range(lengths[3] + 1, lengths[4]):
        for zeros in (0, 9):
            (folder / LOG).write_bytes(log[:cut] + bytes(zeros))
            damage = find_damage(folder)
            assert (damage.sound, damage.is_last_write) == (lengths[3], True)


@pytest.mark.parametrize(("writes", "more_bytes"), [(0, 0), (5, 0), (5, 30)])
def test_a_log_that_was_cut_short_is_said_loudly(folder, original, writes, more_bytes, caplog):
    edit(folder / LOG, lambda log: log[: [0, *original[2]][writes] + more_bytes])
    assert writes_kept(folder) == writes
    assert (caplog.records[0].levelname, "Data is lost" in caplog.text) == ("ERROR", True)


@pytest.mark.parametrize("damage", [bytes(12), b"$99999\r\nvalue 7"], ids=["zeros", "length"])
def test_damage_in_the_middle_is_refused_with_a_step_that_works(folder, damage):
    damaged = edit(folder / LOG, lambda log: log.replace(b"$8\r\nvalue 7", damage))
    step = re.search("`redqueen (.*)`", refusal(folder))[1]
    assert (folder / LOG).read_bytes() == damaged
    subprocess.run([*REDQUEEN, *shlex.split(step)], check=True, env=clean_environment())
    assert writes_kept(folder) == 7


@pytest.mark.parametrize(
    "change",
    [lambda log: log.replace(b"value 7", bytes(7)), lambda log: log[:-200] + bytes(200)],
    ids=["inside a value", "zeros over its end"],
)
def test_a_log_that_changed_since_the_stop_is_said_loudly(folder, change, caplog):
    edit(folder / LOG, change)
    writes_kept(folder)
    assert (caplog.records[0].levelname, "Data is lost" in caplog.text) == ("ERROR", True)


@pytest.mark.parametrize("lines", [0, 1])
def test_a_manifest_that_was_cut_short_is_refused(folder, lines):
    edit(
        folder / "appendonlydir/appendonly.aof.manifest",
        lambda manifest: b"".join(manifest.splitlines(keepends=True)[:lines]),
    )
    assert "dump.rdb" in refusal(folder)


@pytest.mark.parametrize("name", ["manifest", "1.base.rdb", "1.incr.aof"])
def test_a_missing_file_is_refused(folder, name):
    (folder / "appendonlydir" / f"appendonly.aof.{name}").unlink()
    assert "dump.rdb" in refusal(folder)


def test_a_damaged_snapshot_is_refused(folder):
    edit(folder / "appendonlydir/appendonly.aof.1.base.rdb", lambda snapshot: snapshot[:-20])
    assert "dump.rdb" in refusal(folder)


def test_a_log_that_is_gone_is_said_loudly(folder, caplog):
    shutil.rmtree(folder / "appendonlydir")
    assert (writes_kept(folder), "starts empty" in caplog.text) == (0, True)


def test_a_damaged_backup_is_refused_and_a_sound_one_can_take_its_place(original, tmp_path):
    backup = original[1]
    changed, zeroed = backup.replace(b"count", b"mount"), backup[:-40] + bytes(40)
    for damaged in (b"", backup[:3], backup[:-30], backup[:-1], changed, zeroed, bytes(500)):
        (tmp_path / "dump.rdb").write_bytes(damaged)
        assert "damaged or incomplete" in refusal(tmp_path)
    (tmp_path / "dump.rdb").write_bytes(backup)
    assert writes_kept(tmp_path) == WRITES
