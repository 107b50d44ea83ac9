"""The arithmetic under `EMGrid` and its solvers: checked input, and sums of distances."""
