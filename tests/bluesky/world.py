"""A small Bluesky in memory, and a plain model of where a post stands in its feeds."""

import itertools
import threading
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

POST, REPOST, FOLLOW = "app.bsky.feed.post", "app.bsky.feed.repost", "app.bsky.graph.follow"
SECOND = 1_000_000
HOUR = 3600 * SECOND


def now():
    return time.time_ns() // 1000


def iso(micros):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=micros)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


@dataclass
class Event:
    """An entry of the stream: a commit, a change of status or handle, or raw bytes."""

    did: str
    time: int
    commit: dict | None = None
    active: bool | None = None
    raw: bytes | None = None
    identity: dict | None = None


@dataclass
class Item:
    """A post, a reply or a repost. `shown_to` is set for a reply that only some feeds show."""

    author: str
    collection: str
    uri: str
    record: dict
    arrived: int
    at: int
    shown_to: set | None = None


class World:
    def __init__(self):
        self.changed = threading.Condition()
        self.handles = {}
        self.follows = defaultdict(dict)
        self.inactive = set()
        self.items = []
        self.log = []
        self.streaming = False
        """Until the first connection, what happens is history and not in the stream."""
        self._suffix = uuid.uuid4().hex[:12]
        self._keys = (f"3k{number:011d}" for number in itertools.count())
        self._time = 0

    def account(self, name, *follows):
        did = f"did:plc:{name}{self._suffix}"
        self.handles[did] = f"{name}.test"
        for subject in follows:
            self.follow(did, subject)
        return did

    def accounts(self, name, count, *follows):
        return [self.account(f"{name}{number}", *follows) for number in range(count)]

    def follow(self, did, subject):
        key = next(self._keys)
        self.follows[did][key] = subject
        self.commit(did, FOLLOW, key, {"subject": subject, "createdAt": iso(now())})

    def unfollow(self, did, subject):
        key = next(key for key, followed in self.follows[did].items() if followed == subject)
        del self.follows[did][key]
        self.commit(did, FOLLOW, key, None, operation="delete")

    def set_active(self, did, active):
        (self.inactive.discard if active else self.inactive.add)(did)
        self.emit(Event(did, self.tick(), active=active))

    def rename(self, did, handle):
        self.handles[did] = handle
        self.emit(Event(did, self.tick(), identity={"handle": handle}))

    def post(self, did, **when):
        return self._publish(did, POST, {"text": "hello"}, **when)

    def repost(self, did, item, **when):
        return self._publish(did, REPOST, {"subject": {"uri": item.uri, "cid": "c"}}, **when)

    def reply(self, did, parent, root=None, **when):
        root = root or parent
        thread = {"root": {"uri": root.uri, "cid": "c"}, "parent": {"uri": parent.uri, "cid": "c"}}
        others = [author for author in (parent.author, root.author) if author != did]
        shown_to = {
            viewer
            for viewer in self.handles
            if self.reads(viewer, did) and any(self.reads(viewer, other) for other in others)
        }
        record = {"text": "yes", "reply": thread}
        return self._publish(did, POST, record, shown_to if others else None, **when)

    def _publish(self, did, collection, record, shown_to=None, *, created=None, arrived=None):
        arrived = arrived or self.tick()
        created = created or arrived
        key = next(self._keys)
        record = {"$type": collection, "createdAt": iso(created), **record}
        uri = f"at://{did}/{collection}/{key}"
        item = Item(did, collection, uri, record, arrived, min(created, arrived), shown_to)
        self.items.append(item)
        self.commit(did, collection, key, record, at=arrived)
        return item

    def send_again(self, item):
        """As a repair does: the same record, as a new event."""
        self.commit(item.author, item.collection, item.uri.rpartition("/")[2], item.record)

    def commit(self, did, collection, key, record, operation="create", at=None):
        commit = {"rev": next(self._keys), "operation": operation, "collection": collection}
        commit |= {"rkey": key} | ({} if record is None else {"cid": "c", "record": record})
        self.emit(Event(did, at or self.tick(), commit))

    def garble(self, raw):
        self.emit(Event("", self.tick(), raw=raw))

    def emit(self, event):
        with self.changed:
            if self.streaming:
                self.log.append(event)
                self.changed.notify_all()

    def tick(self):
        self._time = max(self._time + 1, now())
        return self._time

    def reads(self, viewer, author):
        return viewer == author or author in self.follows[viewer].values()

    def followers(self, did):
        return [f for f, follows in list(self.follows.items()) if did in list(follows.values())]

    def ranks(self, did):
        """For each follower, the number of other people's items above the account's last post."""
        own = (i for i in self.items if i.author == did and i.collection == POST)
        last = max((item.at for item in own if "reply" not in item.record), default=0)
        above = [item for item in self.items if item.at > last and item.author != did]
        return {
            viewer: sum(
                self.reads(viewer, item.author)
                if item.shown_to is None
                else viewer in item.shown_to
                for item in above
            )
            for viewer in self.followers(did)
            if viewer not in self.inactive
        }
