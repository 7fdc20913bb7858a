"""The contract in its plainest form: lists of stories, and a walk over every follower."""

import math


class PlainBroadcaster:
    def __init__(self, id_):
        self.id = id_
        self.followers = {}  # id -> (authors, significance)
        self.stories = []  # (time, author or None, follower or None), since the last post
        self.last_post = -math.inf

    def post(self, at):
        if at > self.last_post:
            self.last_post = at
            self.stories = [story for story in self.stories if story[0] > at]

    def see(self, event, at):
        """Returns whether the event touches this broadcaster."""
        author = event.get("author")
        if author == self.id:
            self.post(at)
            return True
        if "followers" in event:
            new = [(at, None, f) for f in set(event["followers"]) if f in self.followers]
        elif any(author in follows for follows, _ in self.followers.values()):
            new = [(at, author, None)]
        else:
            new = []
        self.stories += [story for story in new if at > self.last_post]
        return bool(new)

    def ranks(self):
        return {
            follower: sum(author in follows or to == follower for _, author, to in self.stories)
            for follower, (follows, _) in self.followers.items()
        }

    def pressure(self):
        return sum(math.sqrt(self.followers[f][1]) * rank for f, rank in self.ranks().items())


class PlainService:
    def __init__(self, broadcasters):
        self.broadcasters = {id_: PlainBroadcaster(id_) for id_ in broadcasters}
        self.seen = set()
        self._now = 1e12  # later than any date

    def time(self, at):
        self._now += 1
        return self._now if at is None else at

    def events(self, events):
        ack = {"accepted": 0, "duplicates": 0, "ignored": 0}
        for event in events:
            if event.get("id") in self.seen:
                ack["duplicates"] += 1
                continue
            at = self.time(event.get("at"))
            touched = [each.see(event, at) for each in self.broadcasters.values()]
            ack["accepted" if any(touched) else "ignored"] += 1
            if any(touched) and "id" in event:
                self.seen.add(event["id"])
        return ack
