"""A Dask worker that reads its TLS credentials from standard input, so that no file or command line has them.

The options are those that dask-jobqueue gives to a worker command.
"""

import argparse
import asyncio
import json
import logging
import os
import sys
from collections.abc import Sequence

import dask.config
from distributed import Security, Worker
from distributed.comm.addressing import get_address_host_port
from distributed.utils import get_ip

from ..console import log_to_console
from ..machine import end_with_parent
from .dask_settings import DASK_SETTINGS


async def work(options: argparse.Namespace, security: Security) -> None:
    async with Worker(
        options.scheduler,
        name=options.name,
        nthreads=options.nthreads,
        death_timeout=options.death_timeout,
        local_directory=options.local_directory,
        memory_limit=0,  # a worker holds no data that it could spill, and pausing it would hang the run
        security=security,
        protocol="tls",
        host=str(get_ip(*get_address_host_port(options.scheduler))),  # the interface towards the scheduler
        dashboard_address="127.0.0.1:0",
    ) as worker:
        worker.http_server.stop()  # Dask cannot be told not to open it
        await worker.finished()
        os._exit(0)  # without waiting for a block that nobody wants any more


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler")
    parser.add_argument("--name", type=int, help="the job's number, by which its cluster notices its end")
    parser.add_argument("--nthreads", type=int, default=1)
    parser.add_argument("--death-timeout", default="60")
    parser.add_argument("--local-directory")
    parser.add_argument("--memory-limit")
    parser.add_argument("--attached", action="store_true", help="end when standard input closes")
    options = parser.parse_args(arguments)
    line = sys.stdin.readline()
    if not line:
        return
    if options.attached:
        end_with_parent()
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # the driver reports what fails
    log_to_console()
    with dask.config.set(DASK_SETTINGS):
        asyncio.run(work(options, Security(require_encryption=True, **json.loads(line))))


if __name__ == "__main__":
    main()
