"""`python -m emgrid_geo` is the `emgrid` command."""

from emgrid_geo.cli import main

if __name__ == "__main__":
    main()
