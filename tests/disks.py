"""A full disk, imitated by a limit on the size of files."""

import resource
from contextlib import contextmanager


@contextmanager
def file_size_limit(size):
    """It also holds for children that start within the block. Python ignores the signal."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
