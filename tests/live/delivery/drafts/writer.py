from datetime import UTC, datetime, timedelta

from tests.support.api import AT_ONCE, path
from tests.support.waiting import eventually

TOKEN = "the-main-token-of-these-tests"


def quiet_now():
    now, hour = datetime.now(UTC), timedelta(hours=1)
    return [{"from": f"{now - hour:%H:%M}", "to": f"{now + hour:%H:%M}"}]


class Writer:
    """A broadcaster with an account on the stand-in. A draft's id is its text."""

    def __init__(self, api, pds, name):
        self.api, self.pds = api, pds
        self.account = pds.account(f"{name}.test")
        self.id = self.account.did
        api.create(self.id, q=AT_ONCE)

    def path(self, *rest):
        return path(self.id, *rest)

    def connect(self, **more):
        return self.api.ok("PUT", self.path("publisher"), self.pds.login(self.account, **more))

    def publisher(self):
        return self.api.ok("GET", self.path("publisher"))

    def add(self, *ids, **fields):
        for id_ in ids:
            draft = self.api.ok("POST", self.path("drafts"), {"id": id_, "text": id_} | fields)
        return draft

    def edit(self, id_, **fields):
        return self.api.ok("PATCH", self.path("drafts", id_), fields)

    def publish(self, id_):
        return self.api.ok("POST", self.path("drafts", id_, "publish"))

    def draft(self, id_):
        return self.api.ok("GET", self.path("drafts", id_))

    def statuses(self, **query):
        drafts = self.api.ok("GET", self.path("drafts"), **query)["drafts"]
        return [(draft["id"], draft["status"]) for draft in drafts]

    def once_it_is(self, status, id_):
        return eventually(lambda: (draft := self.draft(id_))["status"] == status and draft)

    def change(self, **settings):
        return self.api.change(self.id, **settings)

    def state(self):
        return self.api.state(self.id)

    def alerts(self):
        return self.api.alerts(self.id)

    def notices(self):
        return {notice["code"]: notice["detail"] for notice in self.state()["notices"]}

    def story(self):
        self.api.story(self.id)

    def alert(self):
        before = len(self.alerts())
        self.story()
        return eventually(lambda: self.alerts()[before:])[0]
