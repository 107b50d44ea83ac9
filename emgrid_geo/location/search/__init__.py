"""The searches behind `p_median`, `p_center` and the covering solvers."""
