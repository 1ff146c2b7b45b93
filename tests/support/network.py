"""A private network of hosts with DNS names, made of Linux namespaces. It needs root.

Nothing here is visible outside: each host has its own interfaces, /etc, /run, /opt and /tmp.
"""

import ctypes
import os
import shlex
import shutil
import socket
import struct
import subprocess
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from tests.support.stack import wait_for
from tests.support.tools import program

SUBNET = "192.0.2"  # Reserved for documentation.
HUB_ADDRESS = f"{SUBNET}.1"
NETWORK_NAMESPACE = 0x40000000
DNS_HEADER_BYTES = 12
DNS_A_RECORD = b"\0\1\0\1"


def with_mounts(mounts, command):
    """A command that runs after these calls of `mount`, which no other process sees."""
    script = "".join(f"mount -n {shlex.join(map(str, mount))}\n" for mount in mounts)
    return [program("unshare"), "--mount", "sh", "-ec", f'{script}exec "$@"', "sh", *command]


@dataclass
class Host:
    address: str
    as_user: list
    process: subprocess.Popen
    log_path: Path

    def command(self, *arguments):
        """A command that runs beside the host's process, as its user."""
        enter = [program("nsenter"), "-t", str(self.process.pid), "--net", "--mount"]
        return [*enter, *self.as_user, *arguments]

    def run(self, *arguments):
        assert self.process.poll() is None, self.log_path.read_text()
        return subprocess.run(self.command(*arguments), capture_output=True, text=True, timeout=300)


class Network(ExitStack):
    def __init__(self, folder, cache_s=0.0):
        """Its DNS repeats each answer for `cache_s`, as a cluster's does."""
        super().__init__()
        self._cache_s, self._cached = cache_s, {}
        self._folder = folder
        self._addresses = defaultdict(list)
        self._host_count = 0

    def __enter__(self):
        self._hub = self._new_namespace()
        bridge = ["link add name hub type bridge", f"addr add {HUB_ADDRESS}/24 dev hub"]
        self._configure(self._hub, *bridge, "link set dev hub up")
        self._inside = self.enter_context(ThreadPoolExecutor(1, initializer=self._join_hub))
        resolver = self.enter_context(self.call(socket.socket, type=socket.SOCK_DGRAM))
        resolver.bind((HUB_ADDRESS, 53))
        resolver.settimeout(0.2)
        stopping = threading.Event()
        thread = threading.Thread(target=self._serve_names, args=(resolver, stopping))
        thread.start()
        self.callback(thread.join)
        self.callback(stopping.set)
        return self

    def call(self, function, *arguments, **options):
        """Call a function on a thread whose sockets and child processes are in this network."""
        return self._inside.submit(function, *arguments, **options).result()

    def start(self, names, command, *, user, environment, programs, files, writable_tmp):
        """Run a command on a new host, with no privileges and nowhere to write but perhaps /tmp.

        The folder `programs` appears at /opt. `files` gives the source of paths in /etc and /run.
        """
        self._host_count += 1
        address, root = f"{SUBNET}.{self._host_count + 1}", self._folder / str(self._host_count)
        _lay_out(root, files)
        mounts = [
            *(("--bind", "-r", root / name, f"/{name}") for name in ("etc", "run")),
            ("--bind", "-r", programs, "/opt"),
            ("-t", "tmpfs", "-w" if writable_tmp else "-r", "tmpfs", "/tmp"),
        ]
        uid, gid = user.split(":")
        as_user = [program("setpriv"), f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]
        as_user += ["--no-new-privs", "--bounding-set=-all", "--pdeathsig=KILL", "env", "-i"]
        as_user += [f"{name}={value}" for name, value in environment.items()]
        enter = [program("nsenter"), "-t", str(self._plug_in(address)), "--net"]
        with (root / "log").open("w") as log:
            whole = [*enter, *with_mounts(mounts, [*as_user, *command])]
            process = self.enter_context(subprocess.Popen(whole, stdout=log, stderr=log, cwd="/"))
        self.callback(process.kill)
        host = Host(address, as_user, process, root / "log")
        for name in names:
            self.publish(name, host)
        return host

    def publish(self, name, host):
        self._addresses[name].append(host.address)

    def withdraw(self, name, host):
        self._addresses[name].remove(host.address)

    def wait_for_fresh_answer(self, name):
        """What changes after this stays unknown for the cache's whole time."""
        self._cached.pop(name, None)
        wait_for(lambda: name in self._cached)

    def _look_up(self, name):
        until_s, addresses = self._cached.get(name, (0.0, []))
        if time.monotonic() >= until_s:
            addresses = list(self._addresses[name])
            self._cached[name] = time.monotonic() + self._cache_s, addresses
        return addresses

    def _new_namespace(self):
        """The id of a process that holds a new network namespace until its input closes."""
        command = [program("unshare"), "--net", "sh", "-c", "echo; exec cat"]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.enter_context(holder).stdout.readline()
        self._configure(holder.pid, "link set dev lo up")
        return holder.pid

    def _plug_in(self, address):
        holder, port = self._new_namespace(), f"port{self._host_count}"
        pair = f"link add name {port} type veth peer name eth0 netns {holder}"
        self._configure(self._hub, pair, f"link set dev {port} master hub up")
        self._configure(holder, f"addr add {address}/24 dev eth0", "link set dev eth0 up")
        return holder

    def _configure(self, holder, *lines):
        command = [program("nsenter"), "-t", str(holder), "--net", program("ip"), "-batch", "-"]
        subprocess.run(command, input="\n".join(lines) + "\n", text=True, check=True)

    def _join_hub(self):
        with Path(f"/proc/{self._hub}/ns/net").open("rb") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), NETWORK_NAMESPACE):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def _serve_names(self, resolver, stopping):
        while not stopping.is_set():
            with suppress(TimeoutError):
                query, asker = resolver.recvfrom(512)
                resolver.sendto(self._answer(query), asker)

    def _answer(self, query):
        """RFC 1035, for names of one label."""
        end = query.index(0, DNS_HEADER_BYTES) + 1 + len(DNS_A_RECORD)
        question = query[DNS_HEADER_BYTES:end]
        name = question[1 : 1 + question[0]].decode().lower()
        addresses = self._look_up(name) if question.endswith(DNS_A_RECORD) else []
        same_name, one_second = b"\xc0\x0c", struct.pack("!IH", 1, 4)
        records = [same_name + DNS_A_RECORD + one_second + socket.inet_aton(a) for a in addresses]
        header = query[:2] + struct.pack("!5H", 0x8180, 1, len(records), 0, 0)
        return b"".join([header, question, *records])


def _lay_out(root, files):
    for name in ("etc", "run"):
        (root / name).mkdir(parents=True)
    (root / "etc/resolv.conf").write_text(f"nameserver {HUB_ADDRESS}\n")
    for target, source in files.items():
        place = root / target.lstrip("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, place)
