"""All that the service talks to, on loopback: a small Bluesky with people posting, and a receiver.

`python -m tests.support.outside COMMAND...` runs a command with the variables that lead there.
"""

import contextlib
import itertools
import subprocess
import sys
import threading

from tests.bluesky.stand_in import Api, Jetstream
from tests.bluesky.world import HOUR, World, now
from tests.support.pds import Pds
from tests.support.receiver import Receiver
from tests.support.servers import clean_environment

HANDLE = "alice.example"


class Outside(contextlib.ExitStack):
    """`HANDLE` has three followers, who also follow two busy authors, and two days of history."""

    def __enter__(self):
        world = self.world = World()
        self.did = world.account("alice")
        world.handles[self.did] = HANDLE
        authors = world.accounts("author", 2)
        world.accounts("fan", 3, self.did, *authors)
        for hours in range(48, 0, -1):
            author = authors[hours % 2] if hours % 8 else self.did
            world.post(author, arrived=now() - hours * HOUR)

        api = self.enter_context(contextlib.closing(Api(world)))
        stream = self.enter_context(contextlib.closing(Jetstream(world)))
        self.pds = self.enter_context(Pds())
        self.account = self.pds.account(HANDLE, self.did)
        self.receiver = self.enter_context(Receiver())
        self._keep_posting(authors)
        addresses = {"API": api.url, "PLC": api.url, "JETSTREAM": stream.address + "/subscribe"}
        self.environment = {
            **{f"REDQUEEN_BLUESKY_{name}_URL": url for name, url in addresses.items()},
            **{f"REDQUEEN_{name}_URL": url for name, url in addresses.items()},
            "REDQUEEN_PDS_URL": self.pds.url,
            "REDQUEEN_APP_PASSWORD": self.account.password,
            "REDQUEEN_NTFY_URL": self.receiver.url,
            "REDQUEEN_ALLOW_PRIVATE_WEBHOOKS": "true",
        }
        return self

    def _keep_posting(self, authors):
        stopping = threading.Event()

        def post():
            for author in itertools.cycle(authors):
                if stopping.wait(0.2):
                    return
                self.world.post(author)

        threading.Thread(target=post, daemon=True).start()
        self.callback(stopping.set)


if __name__ == "__main__":
    with Outside() as outside:
        sys.exit(subprocess.call(sys.argv[1:], env=clean_environment(**outside.environment)))
