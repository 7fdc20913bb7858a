"""The file that people most often have is their own archive, which is not enough."""

from pathlib import Path

from redqueen.backtest.errors import InputError

ARCHIVE_FILES = ("data/tweets.js", "data/tweet.js", "outbox.json")

WHAT_IS_NEEDED = (
    "A backtest needs what competed with your posts: a file of everyone's posts (time, author), "
    "for the accounts that your followers follow, and a --follows file (follower, followee) of "
    "your followers and whom else they follow. For Bluesky, `redqueen bluesky export HANDLE` "
    "writes both. For X or Mastodon, fetch those lists and timelines from the network's API, "
    "whose dumps are read as they are. `redqueen backtest --example` needs no data."
)


def own_posts_error(path: Path) -> InputError:
    return InputError(
        f"{path}: this is an archive of one account's own posts, as X and Mastodon give out.\n"
        + WHAT_IS_NEEDED
    )
