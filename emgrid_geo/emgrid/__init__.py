"""The paper's model and methods, without any geography.

F. Betti Sorbelli, F. Corò, S. K. Das, C. M. Pinotti and A. Shende, "Dispatching Point Selection for a
Drone-Based Delivery System Operating in a Mixed Euclidean-Manhattan Grid", 2023.

================  ==========================================================
Module            In the paper
================  ==========================================================
`grid`            Section 3.1: the EM-grid, its distance and its paths
`column_costs`    Sections 3.2 and 4.1: column costs and the full-grid cost
`total_cost`      Section 3.3: the cost of a depot for any customers
`full_grid`       Section 4: the five methods that serve every vertex
`partial_grid`    Section 5: the five methods that serve a list of customers
================  ==========================================================

`solve` runs any method by name. `exact` is this package's own quicker way to the optimum, `ties` holds the
tie rule that all methods share, and `vertices` checks their input. `emgrid_geo.experiments` repeats
section 6.
"""

from emgrid_geo.emgrid.grid import EMGrid

__all__ = ["EMGrid"]  # pickles of release 0.1 look for it here
