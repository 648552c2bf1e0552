"""Hosts that are network namespaces of a test's own making, on a switch that leads nowhere else."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from support.processes import until

SEARCH = f"{os.environ['PATH']}:/usr/sbin"
INTERFACE = "eth0"


class Host:
    def __init__(self, name, address, pid, switch=None):
        self.name, self.address, self.pid, self._switch = name, address, pid, switch
        self.enter = ["nsenter", f"--net=/proc/{pid}/ns/net"]

    def run(self, program, *arguments):
        command = [*self.enter, shutil.which(program, path=SEARCH), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout

    def plug(self, plugged):
        """At the switch, so that the host learns nothing but that its packets are lost."""
        self._switch.run("ip", "link", "set", "dev", self.name, *(("master", "hub") if plugged else ("nomaster",)))

    def slow_down(self, rate):
        for side, device in ((self, INTERFACE), (self._switch, self.name)):
            side.run("tc", "qdisc", "add", "dev", device, "root", "tbf", "rate", rate, "burst", "4kb", "latency", "2s")

    @property
    def bytes_sent(self):
        return json.loads(self.run("ip", "-j", "-s", "link", "show", INTERFACE))[0]["stats64"]["tx"]["bytes"]


@contextmanager
def _namespace():
    """It lasts until its holder's input closes."""
    with subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE) as holder:
        until(lambda: not Path(f"/proc/{holder.pid}/ns/net").samefile("/proc/self/ns/net"), "a namespace", 30)
        yield holder.pid


@contextmanager
def hosts(*names):
    found = all(shutil.which(name, path=SEARCH) for name in ("ip", "tc", "unshare", "nsenter"))
    if not found or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs Debian's iproute2, and the right to make network namespaces")
    with ExitStack() as stack:
        switch, made = Host("switch", None, stack.enter_context(_namespace())), []
        switch.run("ip", "link", "add", "name", "hub", "up", "type", "bridge")
        for number, name in enumerate(names, start=1):
            host = Host(name, f"10.77.0.{number}", stack.enter_context(_namespace()), switch)
            peer = "peer", "name", INTERFACE, "netns", host.pid
            switch.run("ip", "link", "add", "name", name, "up", "type", "veth", *peer)
            host.plug(True)
            host.run("ip", "address", "add", f"{host.address}/24", "dev", INTERFACE)
            for device in ("lo", INTERFACE):
                host.run("ip", "link", "set", "dev", device, "up")
            made.append(host)
        yield made
