"""Public history as the two files that `redqueen backtest` reads."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from redqueen.bluesky.errors import BadAnswer, ConnectorError, Refused
from redqueen.bluesky.network import Account, Network
from redqueen.bluesky.observer import Observer
from redqueen.bluesky.records import SECOND
from redqueen.bluesky.sample import Sample
from redqueen.bluesky.xrpc import PAGE_SIZE, for_each
from redqueen.core.times import format_time


@dataclass
class History:
    """(time, author) and (follower, followee) rows.

    The files have no way to say who saw a reply, so each feed's replies are by a private author
    that only that follower follows.
    """

    posts: list[tuple[int, str]]
    follows: set[tuple[str, str]]
    account: Account

    def write(self, folder: Path) -> list[Path]:
        posts = ((format_time(at / SECOND), author) for at, author in sorted(self.posts))
        # The handle lets a command name the account as people do.
        handles = {self.account.did: self.account.handle}
        follows = ((*row, handles.get(row[1], "")) for row in sorted(self.follows))
        tables = {
            folder / "posts.csv": (("time", "author"), posts),
            folder / "follows.csv": (("follower", "followee", "followee_handle"), follows),
        }
        # Neither file is replaced until both are whole.
        drafts = {path: _write_draft(path, *table) for path, table in tables.items()}
        for path, draft in drafts.items():
            draft.replace(path)
        return list(tables)


async def read_history(
    sample: Sample, network: Network, since: int, until: int, observer: Observer
) -> History:
    """All that a loaded sample's feeds showed between two times, and the account's own posts."""
    followers, account = sample.followers, sample.account.did
    follows = {(f, author) for f in sample.members for author in followers.authors(f) | {account}}
    authors = [account, *sorted({author for _, author in follows} - {account})]
    observer.note(
        f"Expecting about {len(authors):,} requests: one for each account in these feeds, and one"
        f" more for every {PAGE_SIZE} things that an account posted."
    )
    history = History([], follows, sample.account)
    done = failed = 0

    async def read(author: str) -> None:
        nonlocal done, failed
        try:
            stories = await network.stories(author, since)
        except BadAnswer as error:
            if author == account:
                raise
            stories = []
            failed += not isinstance(error, Refused)  # a deactivated account is in no feed
        for story in stories:
            if story.at > until or (author == account and not story.top_level):
                continue
            if not story.answers:
                history.posts.append((story.at, author))
                continue
            for viewer in followers.feeds.viewers(story, {account: sample.members}):
                history.posts.append((story.at, f"replies:{viewer}"))
                history.follows.add((viewer, f"replies:{viewer}"))
        done += 1
        observer.progress("Their history", done, len(authors))

    try:
        await for_each(authors, read)
    finally:
        observer.finished()
    if failed:
        observer.note(f"The history of {failed:,} accounts could not be read and is missing.")
    if not history.posts:
        raise ConnectorError("Those feeds show nothing in that time.")
    return history


def _write_draft(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> Path:
    draft = path.with_name(f".{path.name}.part")
    with draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return draft
