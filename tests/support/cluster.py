"""A real Redis Cluster of three primaries on loopback."""

import contextlib
import shutil

from tests.support.servers import VALKEY, RedisServer, free_port
from tests.support.waiting import eventually

SLOTS = 16_384


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._bus_ports = [free_port() for _ in range(3)]
        binary = shutil.which("redis-server") or VALKEY
        self.nodes = [
            RedisServer(
                folder / f"node-{port}",
                *("--cluster-enabled", "yes", "--cluster-port", port),
                binary=binary,
            )
            for port in self._bus_ports
        ]
        self.url = self.nodes[0].url

    def __enter__(self):
        with contextlib.ExitStack() as started:
            for node in self.nodes:
                started.enter_context(node)
            self._clients = [started.enter_context(node.client()) for node in self.nodes]
            self._join()
            self.push(started.pop_all())
        return self

    def _join(self):
        for index, client in enumerate(self._clients):
            slots = (index * SLOTS // 3, (index + 1) * SLOTS // 3 - 1)
            client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
        for node, bus_port in zip(self.nodes[1:], self._bus_ports[1:], strict=True):
            self._clients[0].execute_command("CLUSTER", "MEET", "127.0.0.1", node.port, bus_port)
        for client in self._clients:
            eventually(lambda c=client: b"state:ok" in c.execute_command("CLUSTER", "INFO"))

    def used_slots(self):
        """For each slot that holds keys, the position of its node."""
        return {
            client.execute_command("CLUSTER", "KEYSLOT", key): index
            for index, client in enumerate(self._clients)
            for key in client.scan_iter("*:broadcasters", 1000)
        }

    def move_slot(self, slot, origin, keys_at_once=3):
        """Move a slot to the next node, a few keys at a time, as `redis-cli --cluster` does."""
        destination = (origin + 1) % 3
        source, target = self._clients[origin], self._clients[destination]
        source_id, target_id = (c.execute_command("CLUSTER", "MYID") for c in (source, target))
        target.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        while keys := source.execute_command("CLUSTER", "GETKEYSINSLOT", slot, keys_at_once):
            source.migrate("127.0.0.1", self.nodes[destination].port, keys, 0, 5000)
        for client in (target, source, self._clients[(origin + 2) % 3]):
            client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
