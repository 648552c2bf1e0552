"""Dask's settings for the schedulers and workers that dmcflow starts."""

DASK_SETTINGS = {
    # Dask's monitors wake many times a second, on the cores that the walkers need.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # These logs keep the last 1,000 jobs of each worker, with their walkers.
    "distributed.admin.low-level-log-length": 0,
    # Blocks carry their walkers, and chemistry its CI vector.
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.http.routes": [],
    "distributed.deploy.lost-worker-timeout": "2s",
}
