"""The Congress data, as audiences and stories."""

import csv
from collections import Counter, defaultdict
from datetime import datetime

DAYS = 45


def read_audiences(folder):
    """For each account, its followers and whom they follow."""
    follows, followers = defaultdict(list), defaultdict(list)
    with (folder / "follows.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            follows[row["follower"]].append(row["followee"])
            followers[row["followee"]].append(row["follower"])
    return {account: {id_: follows[id_] for id_ in ids} for account, ids in followers.items()}


def read_stories(folder):
    """Each story's time and author, in order."""
    with (folder / "posts.csv").open(newline="") as file:
        rows = csv.DictReader(file)
        return [(datetime.fromisoformat(row["time"]).timestamp(), row["author"]) for row in rows]


def plain_ranks(account, audience, stories):
    posted_at = max((at for at, author in stories if author == account), default=0)
    since = Counter(author for at, author in stories if at > posted_at)
    return {id_: sum(since[author] for author in follows) for id_, follows in audience.items()}
