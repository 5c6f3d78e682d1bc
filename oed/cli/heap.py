"""Tuning the memory management of a process that is the program's own."""

import atexit
import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Let blocks of up to 32 MiB come from the heap, and keep up to 192 MiB of it when freed.

    Otherwise each block of fields is faulted in page by page, which costs a fifth of the time.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 192 * 2**20)


def spare_full_collections() -> None:
    """Keep Python from searching the libraries' own objects for garbage, again and again.

    They are hundreds of thousands, and live to the end. Going through them as they are imported,
    and at the exit, costs most of a second. Young garbage is collected as usual.
    """
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    atexit.register(gc.freeze)
