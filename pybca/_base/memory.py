"""Sparing the operating system the work of mapping the same memory again and again."""

import numpy as np


def keep_temporaries_mapped() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones for the next array.

    Faulting them in anew took a quarter of the time of some jobs. The block is never touched.
    """
    np.empty(3 * 2**23, dtype=np.uint8)
