"""The limit on open files. It stands apart from `host`, so that the simulator can raise it without ZeroMQ."""

import contextlib
import resource


def raise_descriptor_limit() -> int:
    """Raises the soft limit on open files as far as is allowed, and returns it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (1 << 20, 10_240):  # macOS refuses more than the second, whatever its hard limit says
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            return max(soft, wanted)
    return soft
