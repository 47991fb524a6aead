"""Real redis-server processes on loopback. Mark a test that uses them with `needs_redis`."""

import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import redis
import trustme

from tests.needs import needs

needs_redis = needs("redis-server")


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(redis.RedisError):
            if result := condition():
                return result
        time.sleep(0.02)
    raise TimeoutError(f"{condition} did not come true in {timeout} s")


@dataclass
class Certificates:
    """One certificate for 127.0.0.1, which serves both servers and clients."""

    ca: Path
    certificate: Path
    key: Path

    @classmethod
    def issue(cls, directory):
        directory.mkdir(parents=True, exist_ok=True)
        files = cls(directory / "ca.pem", directory / "certificate.pem", directory / "key.pem")
        authority = trustme.CA()
        leaf = authority.issue_cert("127.0.0.1")
        authority.cert_pem.write_to_path(files.ca)
        leaf.cert_chain_pems[0].write_to_path(files.certificate)
        leaf.private_key_pem.write_to_path(files.key)
        return files

    @property
    def settings(self):
        return {name: str(path) for name, path in vars(self).items()}


class RedisServer:
    """A context manager. `lines` go into the configuration file; `client` is synchronous."""

    def __init__(self, directory, *lines, password=None, tls=None, sentinel=False):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        credentials = f":{password}@" if password else ""
        self.url = f"{'rediss' if tls else 'redis'}://{credentials}{self.address}/0"
        self.process = None
        self._directory = directory / f"redis-{self.port}"
        self._directory.mkdir(parents=True)
        self._flags = ["--sentinel"] if sentinel else []
        config = ["bind 127.0.0.1", "logfile redis.log", *lines]
        options = {"host": "127.0.0.1", "port": self.port, "password": password}
        if not sentinel:
            config += ['save ""', "repl-diskless-sync-delay 0"]
        if password:
            config += [f"requirepass {password}"] + [f"masterauth {password}"] * (not sentinel)
        if tls:
            config += [
                "port 0",
                f"tls-port {self.port}",
                f'tls-ca-cert-file "{tls.ca}"',
                f'tls-cert-file "{tls.certificate}"',
                f'tls-key-file "{tls.key}"',
                "tls-replication yes",
                "tls-cluster yes",
            ]
            options |= {"ssl": True, "ssl_ca_certs": tls.ca}
            options |= {"ssl_certfile": tls.certificate, "ssl_keyfile": tls.key}
        else:
            config.append(f"port {self.port}")
        (self._directory / "redis.conf").write_text("\n".join(config) + "\n")
        self.client = redis.Redis(**options, protocol=2, retry=None, decode_responses=True)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()

    def start(self, wait=True):
        """Also after `kill`: on the same port, with the same files."""
        command = ["redis-server", "./redis.conf", *self._flags]
        self.process = subprocess.Popen(command, cwd=self._directory)
        if wait:
            wait_until(lambda: self.process.poll() is not None or self.client.ping())
            assert self.process.poll() is None, (self._directory / "redis.log").read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def run(self, *command):
        return self.client.execute_command(*command)

    def replicates(self):
        return self.client.info("replication").get("master_link_status") == "up"


def durable_server(directory, *lines, **options):
    return RedisServer(directory, "appendonly yes", "appendfsync always", *lines, **options)


@dataclass
class Cluster:
    masters: list[RedisServer]  # They share the slots in order.
    replica: RedisServer  # Of the first master.
    settings: dict  # The `store` section that reaches it.


@contextmanager
def cluster(directory, password=None, tls=None):
    with ExitStack() as stack:
        nodes, bus_ports = [], []
        for _ in range(4):
            bus_ports.append(free_port())
            lines = "cluster-enabled yes", f"cluster-port {bus_ports[-1]}"
            node = RedisServer(
                directory, *lines, "cluster-node-timeout 2000", password=password, tls=tls
            )
            nodes.append(stack.enter_context(node))
        *masters, replica = nodes
        for i, master in enumerate(masters):
            master.run("CLUSTER", "SET-CONFIG-EPOCH", i + 1)
            master.run("CLUSTER", "ADDSLOTSRANGE", 16384 * i // 3, 16384 * (i + 1) // 3 - 1)
        for i, node in enumerate(nodes):
            for other, bus_port in zip(nodes[:i], bus_ports, strict=False):
                node.run("CLUSTER", "MEET", "127.0.0.1", other.port, bus_port)
        wait_until(lambda: replica.run("CLUSTER", "REPLICATE", masters[0].run("CLUSTER", "MYID")))
        wait_until(replica.replicates)
        wait_until(lambda: all("cluster_state:ok" in node.run("CLUSTER", "INFO") for node in nodes))
        wait_until(lambda: all("slave" in node.run("CLUSTER", "NODES") for node in nodes))
        settings = {"cluster": [master.address for master in masters]}
        yield Cluster(masters, replica, settings | _access(password, tls))


@dataclass
class Sentinel:
    master: RedisServer  # At first.
    replica: RedisServer
    sentinel: RedisServer
    settings: dict  # The `store` section that reaches it.


@contextmanager
def sentinel(directory, password=None, sentinel_password=None, tls=None):
    with ExitStack() as stack:
        master = stack.enter_context(RedisServer(directory, password=password, tls=tls))
        follows = f"replicaof 127.0.0.1 {master.port}"
        replica = stack.enter_context(RedisServer(directory, follows, password=password, tls=tls))
        wait_until(replica.replicates)
        lines = [
            f"sentinel monitor pcf 127.0.0.1 {master.port} 1",
            "sentinel down-after-milliseconds pcf 1000",
            "sentinel failover-timeout pcf 3000",
            *[f"sentinel auth-pass pcf {password}"] * bool(password),
        ]
        watcher = stack.enter_context(
            RedisServer(directory, *lines, password=sentinel_password, tls=tls, sentinel=True)
        )
        wait_until(
            lambda: any(
                seen["master-link-status"] == "ok" for seen in watcher.client.sentinel_slaves("pcf")
            )
        )
        section = {"addresses": [watcher.address], "master": "pcf"}
        settings = {"sentinel": section | _access(sentinel_password, None)}
        yield Sentinel(master, replica, watcher, settings | _access(password, tls))


def _access(password, tls):
    return ({"password": password} if password else {}) | ({"tls": tls.settings} if tls else {})
