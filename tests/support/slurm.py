"""A real Slurm, with one node on loopback or several in network namespaces, and with its own key, ports and folders."""

import getpass
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from support.hosts import SEARCH
from support.processes import started, until

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
{nodes}
PartitionName=short Nodes=ALL Default=YES State=UP
"""
ON_LOOPBACK = """\
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


@contextmanager
def slurm(folder, monkeypatch, head=None, nodes=()):
    """`head` and `nodes` are from `support.hosts`. Each such node has one core."""
    programs = {name: shutil.which(name, path=SEARCH) for name in ("munged", "slurmctld", "slurmd", "sbatch")}
    if not all(programs.values()) or os.geteuid() != 0:
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    host = socket.gethostname().partition(".")[0]
    if head is None and not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("Slurm listens on the address of the host's name, which here is not loopback")
    places, enter = {node.name: node.enter for node in nodes} or {host: []}, head.enter if head else []
    for name in ("state", *(f"spool-{name}" for name in places)):
        (folder / name).mkdir(parents=True)
    key = folder / "munge.key"
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    ports = free_port(), free_port()
    listed = "\n".join(f"NodeName={node.name} NodeAddr={node.address} CPUs=1 RealMemory=16000" for node in nodes)
    where = {"address": head.address if head else "127.0.0.1", "nodes": listed or ON_LOOPBACK.format(host=host)}
    text = CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), folder=folder, **where)
    (folder / "slurm.conf").write_text(text)
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
    with ExitStack() as stack:
        munge = [programs["munged"], "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
        stack.enter_context(started(folder / "munged.log", *munge)).until((folder / "munge.socket").exists, "munge")
        daemons = [stack.enter_context(started(folder / "slurmctld.log", *enter, programs["slurmctld"], "-D"))] + [
            stack.enter_context(started(folder / f"{name}.log", *place, programs["slurmd"], "-D", "-N", name))
            for name, place in places.items()
        ]
        daemons[1].until(lambda: ask(*enter, "sinfo", "-h", "-o", "%t") == ["idle"], "the nodes", seconds=60, pause=1)
        assert head or {address.ip[:4] for daemon in daemons for address in daemon.listening()} == {"127."}
        try:
            yield
        finally:
            ask(*enter, "scancel", "--partition=short")
            until(lambda: not ask(*enter, "squeue", "-h"), "an empty queue", seconds=60, pause=1)
