"""The limit on open files."""

import resource

from devtools.worker import STREAMBOOT
from tests.worker.test_refusals import assert_refusal


def test_a_soft_limit_is_raised_and_a_hard_one_is_named(kafka, start_worker):
    arguments = ("--topic", kafka.create(24), "--value", "v")

    def start(limit):
        command = ("sh", "-c", f'ulimit {limit}; exec "$@"', "sh", *STREAMBOOT, "run")
        return start_worker(*arguments, command=command)

    assert_refusal(start("-n 128"), "too many open files", "limit is 128", "24 partitions")
    worker = start("-Sn 128").wait_ready()
    resource.prlimit(worker.process.pid, resource.RLIMIT_NOFILE, (3, 3))
    start_worker(*arguments, name="other")  # after the rebalance, nothing can be opened again
    assert_refusal(worker, "too many open files")
