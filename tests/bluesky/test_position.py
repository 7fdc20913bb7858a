"""When the stream counts as live, with time as an argument."""

from redqueen.bluesky.frames import Frame
from redqueen.bluesky.position import Position, Progress

START = 1_790_000_000


def at(seconds):
    return round((START + seconds) * 1_000_000)


def connected(position):
    progress = Progress(position, timeout=30_000_000, now=at(0))
    assert progress.status(at(0)) == "catching_up"
    progress.connected("a", at(0))
    return progress


def hear(progress, dated, when, sequence=7):
    progress.heard(Frame(at(dated), sequence, None), at(when))
    return progress.status(at(when))


def test_a_first_connection_is_live_before_any_frame_and_leaves_a_cursor():
    progress = connected(None)
    assert progress.status(at(0)) == "live"
    assert progress.position.cursor("a") == at(-5)


def test_even_a_short_gap_is_replayed_before_going_live():
    progress = connected(Position(at(-2), "a", 1))
    assert hear(progress, dated=-0.1, when=0.1) == "catching_up"
    assert hear(progress, dated=0.2, when=0.3) == "live"


def test_a_long_replay_must_also_cover_the_time_that_it_took():
    progress = connected(Position(at(-3600), "a", 1))
    assert hear(progress, dated=1, when=20) == "catching_up"
    assert hear(progress, dated=19, when=21) == "catching_up"
    assert hear(progress, dated=21, when=22) == "live"


def test_a_replay_that_ends_in_a_pause_is_over():
    progress = connected(Position(at(-20), "a", 1))
    assert hear(progress, dated=-20, when=1) == "catching_up"
    assert [progress.status(at(t)) for t in (5.9, 6)] == ["catching_up", "live"]


def test_a_replay_that_stalls_far_behind_is_not_over():
    progress = connected(Position(at(-3600), "a", 1))
    hear(progress, dated=-60, when=1)
    assert [progress.status(at(t)) for t in (6, 31, 32)] == ["catching_up", "catching_up", "stale"]


def test_a_host_that_replays_nothing_is_not_believed():
    assert connected(Position(at(-60), "a", 1)).status(at(29)) == "catching_up"


def test_repeating_old_frames_does_not_revive_a_quiet_stream():
    progress = connected(None)
    assert hear(progress, dated=1, when=1) == "live"
    assert progress.status(at(32)) == "stale"
    progress.connected("b", at(33))
    assert hear(progress, dated=1, when=33) == "stale"
    assert progress.status(at(40)) == "stale"
    assert hear(progress, dated=41, when=41) == "live"


def test_one_frame_out_of_order_changes_neither_status_nor_time():
    progress = connected(None)
    hear(progress, dated=1, when=1)
    assert hear(progress, dated=-600, when=2, sequence=8) == "live"
    assert progress.position == Position(at(1), "a", 8)


def test_a_sequence_number_is_given_only_to_its_own_host():
    position = Position(at(0), "a", 501)
    assert (position.cursor("a"), position.cursor("b")) == (501, at(-5))
