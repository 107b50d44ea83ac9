"""The result figures of the paper, made again from a seed."""
