"""J. E. Beasley's OR-Library p-median instances, read in place."""

import numpy as np
from scipy.sparse.csgraph import shortest_path


def read_instance(folder, number):
    """The distance matrix, p and the published optimum of pmed<number>."""
    (size, _, p), *edges = np.array((folder / f"pmed{number}.txt").read_text().split(), int).reshape(-1, 3)
    lengths = np.zeros((size, size))
    for start, end, length in edges:  # of an edge that is listed twice, the last length counts
        lengths[start - 1, end - 1] = lengths[end - 1, start - 1] = length
    words = (folder / "pmedopt.txt").read_text().split()
    return shortest_path(lengths, method="D"), int(p), int(words[words.index(f"pmed{number}") + 1])
