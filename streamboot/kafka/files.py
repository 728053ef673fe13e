"""The limit on open files, which connections and databases share."""

import errno
import resource
from contextlib import suppress

from streamboot.errors import StreambootError

_ENOUGH = 65_536


def open_files_limit() -> int:
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return _ENOUGH if soft == resource.RLIM_INFINITY else soft


def raise_open_files_limit() -> None:
    """Many systems start a process at 1,024, and leave it to ask for more."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (_ENOUGH, 10_240):  # macOS refuses more than the second
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(OSError, ValueError):
            if wanted > open_files_limit():
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def out_of_files(need: str = "the worker needs more") -> StreambootError:
    return StreambootError(
        f"too many open files: the limit is {open_files_limit()}, and {need}; raise it "
        "(`ulimit -n`, or LimitNOFILE under systemd), or share the partitions among more workers"
    )


def raise_if_out_of_files(error: BaseException) -> None:
    code = getattr(error, "errno", None)
    if code in (errno.EMFILE, errno.ENFILE) or "too many open files" in str(error).lower():
        raise out_of_files() from None
