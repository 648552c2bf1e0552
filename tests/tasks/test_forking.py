"""Forked helpers. They are made in a process of their own, since this one has threads."""

import os
import subprocess
import sys

import pytest

from dmcflow.tasks.machine import ONE_THREAD

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="helpers are forked only on Linux")


def output(script, **environment):
    command = [sys.executable, "-c", f"import os\nfrom dmcflow.tasks.forking import *\n{script}"]
    variables = os.environ | ONE_THREAD | environment
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120, check=True)


def test_a_copy_takes_arguments_and_holds_none_of_its_parent_s_files():
    done = output("""
def main(arguments):
    print(arguments, os.getsid(0) == os.getpid(), len(os.listdir("/proc/self/fd")), flush=True)
    raise KeyError("no good")
unused, used, killed = (ForkedHelper("copy", main) for _ in range(3))
unused.stdin.close()
print(unused.wait(), used.poll())
used.begin(["a b"])
killed.kill()
print(used.wait(), killed.wait())
""")
    assert done.stdout == "0 None\n1 -9\n"
    assert "['a b'] True 4" in done.stderr and "KeyError: 'no good'" in done.stderr


def test_nothing_is_forked_beside_a_library_s_threads_or_under_the_user_s_thread_settings():
    script = """
import numpy, threadpoolctl
print(may_fork())
threadpoolctl.threadpool_limits(2)
print(may_fork())
"""
    assert output(script).stdout.split() == ["True", "False"]
    assert output("print(may_fork())", OMP_NUM_THREADS="4").stdout.split() == ["False"]
