"""Hold a source and `redqueen bluesky export` against Bluesky's real servers, run on loopback.

Makes accounts, follows and posts there, then compares our rank in each follower's feed with the
position that `getTimeline` shows that follower. Those servers have no Jetstream, so the records
that they accept are relayed through the tests' stand-in. Then runs bluesky-publish-check.py.

Needs Node 20 with its headers, npm, g++, make and PostgreSQL. From the project's root:

    .venv/bin/python scripts/bluesky-check.py [--packages DIR] [--seed N]
"""

import argparse
import random
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import httpx

from redqueen.backtest import read_follows, read_posts
from redqueen.cli.local import local_service
from redqueen_client import Client

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from tests.bluesky.real_servers import add_packages_argument, install, real_servers  # noqa: E402
from tests.bluesky.stand_in import V2, Jetstream  # noqa: E402
from tests.bluesky.world import FOLLOW, HOUR, POST, REPOST, World, iso, now  # noqa: E402
from tests.support.servers import REDQUEEN  # noqa: E402
from tests.support.waiting import eventually  # noqa: E402

BLUESKY = [*REDQUEEN, "bluesky"]


class Person:
    """An account on the real PDS. What it writes there is repeated in `relay`'s stream."""

    def __init__(self, name, http, relay):
        self.handle, self._http, self._relay, self._headers = f"{name}.test", http, relay, {}
        details = {"handle": self.handle, "email": f"{name}@example.com", "password": "loopback"}
        session = self._call("com.atproto.server.createAccount", details)
        self.did = session["did"]
        self._headers = {"Authorization": f"Bearer {session['accessJwt']}"}
        self.follows = {}

    def _call(self, method, body=None, **query):
        verb = "GET" if body is None else "POST"
        answer = self._http.request(verb, method, json=body, params=query, headers=self._headers)
        return answer.raise_for_status().json() if answer.content else answer.raise_for_status()

    def write(self, collection, hours_off=0, **fields):
        created = (now() + hours_off * HOUR) // 1000 * 1000
        record = {"$type": collection, "createdAt": iso(created), **fields}
        body = {"repo": self.did, "collection": collection, "record": record}
        made = self._call("com.atproto.repo.createRecord", body)
        self._relay.commit(self.did, collection, made["uri"].rpartition("/")[2], record)
        return {"uri": made["uri"], "cid": made["cid"]}

    def follow(self, other):
        self.follows[other.did] = self.write(FOLLOW, subject=other.did)["uri"].rpartition("/")[2]

    def unfollow(self, did):
        key = self.follows.pop(did)
        body = {"repo": self.did, "collection": FOLLOW, "rkey": key}
        self._call("com.atproto.repo.deleteRecord", body)
        self._relay.commit(self.did, FOLLOW, key, None, operation="delete")

    def rename(self, handle):
        self._call("com.atproto.identity.updateHandle", {"handle": handle})
        self._relay.rename(self.did, handle)
        self.handle = handle
        return handle

    def deactivate(self):
        self._call("com.atproto.server.deactivateAccount", {})

    def timeline(self):
        query = {"limit": 10}  # a longer page drops the reader's own items beyond ten
        while True:
            page = self._call("app.bsky.feed.getTimeline", **query)
            yield from page["feed"]
            if "cursor" not in page:
                return
            query["cursor"] = page["cursor"]

    def has_seen(self, post):
        return any(item["post"]["uri"] == post["uri"] for item in self.timeline())

    def position_of(self, account):
        """How many items by others the app would show above the account's last post."""
        position = 0
        for item in self.timeline():
            author = item.get("reason", {}).get("by", item["post"]["author"])["did"]
            thread = {} if "reason" in item else item.get("reply", {})
            if author == account.did and not thread and "reason" not in item:
                return position
            people = [thread[part]["author"] for part in ("root", "parent") if part in thread]
            people += [thread["grandparentAuthor"]] if "grandparentAuthor" in thread else []
            others = {person["did"] for person in people} - {author}
            if author != account.did and (not others or others & {self.did, *self.follows}):
                position += 1
        raise LookupError(f"{account.handle} is not in the timeline of {self.handle}")


def chatter(people, posts, count, rng):
    """Posts, quotes, reposts and replies, some dated a few hours back."""
    reposted = set()
    for _ in range(count):
        person, target = rng.choice(people), rng.choice(posts)
        kind = rng.choice(["post", "post", "quote", "repost", "reply", "reply"])
        hours_off = rng.choice([0] * 7 + [-3])
        if kind == "reply":
            thread = {"root": target, "parent": target}
            reply = person.write(POST, hours_off, text="a reply", reply=thread)
            rng.choice(people).write(POST, text="and more", reply=thread | {"parent": reply})
        elif kind == "repost" and (person.did, target["uri"]) not in reposted:
            reposted.add((person.did, target["uri"]))
            person.write(REPOST, hours_off, subject=target)
        else:
            quote = {"embed": {"$type": "app.bsky.embed.record", "record": target}}
            extra = quote if kind == "quote" else {}
            posts.append(person.write(POST, hours_off, text="a post", **extra))


def exported_ranks(folder, account):
    posts = list(read_posts(folder / "posts.csv"))
    last = max(at for at, author in posts if author == account)
    return {
        follower: sum(at > last and author in followed for at, author in posts)
        for follower, followed in read_follows(folder / "follows.csv").items()
    }


def check(stack, packages, rng):
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    plc, pds, api = stack.enter_context(real_servers(packages, scratch))
    http = stack.enter_context(httpx.Client(base_url=f"{pds}/xrpc/", timeout=60, trust_env=False))
    relay = World()
    jetstream = stack.enter_context(closing(Jetstream(relay)))
    urls = {"api": api, "plc": plc, "jetstream": jetstream.address + V2}
    flags = [f"--bluesky-{name}-url={url}" for name, url in urls.items()]
    server = stack.enter_context(local_service(flags=flags))
    client = stack.enter_context(Client(server))

    alice, stranger, chatty = (Person(n, http, relay) for n in ("alice", "stranger", "chatty"))
    authors = [chatty, *(Person(f"author{n}", http, relay) for n in range(9))]
    *fans, leaver, newcomer, gone = (Person(f"fan{n}", http, relay) for n in range(11))
    for fan in [*fans, leaver, newcomer, gone]:
        for followed in rng.sample([p for p in authors + fans if p is not fan], rng.randint(3, 12)):
            fan.follow(followed)
        if fan is not newcomer:
            fan.follow(alice)
    gone.deactivate()
    posts = [stranger.write(POST, text="the first post")]
    first = alice.write(POST, text="an early post")
    eventually(lambda: leaver.has_seen(first), timeout=90, interval=0.5)

    client.add_source(alice.handle)
    eventually(lambda: client.source(alice.handle).status == "live", timeout=90)

    chatter(authors + fans, posts, 30, rng)
    leaver.unfollow(alice.did)
    newcomer.follow(alice)
    for fan in fans:
        fan.unfollow(rng.choice([did for did in fan.follows if did != alice.did]))
    fans.append(newcomer)
    alice.write(POST, text="the post whose position is measured")
    chatter([*authors, *fans, stranger], posts, 150, rng)
    for _ in range(110):  # more than a page
        chatty.write(POST, text="again")
    alice.write(POST, text="to a stranger", reply={"root": posts[0], "parent": posts[0]})
    authors[1].write(POST, hours_off=9, text="from the future")
    handle = alice.rename("alicia.test")
    eventually(lambda: client.source(alice.did).handle == handle, timeout=90)
    for fan in fans:
        last = fan.write(POST, text="the last post")
        eventually(partial(fan.has_seen, last), timeout=90, interval=0.5)

    folder = scratch / "history"
    places = ["--api-url", api, "--plc-url", plc, "--out", folder]
    subprocess.run([*BLUESKY, "export", alice.handle, *places], check=True)
    shown = {fan.did: fan.position_of(alice) for fan in fans}
    with suppress(AssertionError):  # the table shows any difference
        eventually(lambda: client.ranks(handle).ranks == shown, timeout=10)
    exported, live = exported_ranks(folder, alice.did), client.ranks(handle).ranks
    print(f"\n{'follower':<12}{'getTimeline':>12}{'source':>8}{'export':>8}")
    for fan in fans:
        ours = (f"{ranks.get(fan.did, '-'):>8}" for ranks in (live, exported))
        print(f"{fan.handle:<12}{shown[fan.did]:>12}", *ours, sep="")
    return shown == live == exported


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_packages_argument(parser)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    packages = arguments.packages.resolve()
    install(packages)
    with ExitStack() as stack:
        if not check(stack, packages, random.Random(arguments.seed)):
            sys.exit("The positions differ.")
    print("Every position is equal.\n", flush=True)
    publishing = Path(__file__).with_name("bluesky-publish-check.py")
    sys.exit(subprocess.call([sys.executable, publishing, "--packages", packages]))


if __name__ == "__main__":
    main()
