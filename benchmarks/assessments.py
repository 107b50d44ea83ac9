"""What each assessment adds to the command that plans eight depots for every building in Aachen.

python -m benchmarks.assessments

It prints the processor time of the whole command with each flag, as a ratio to the command without any.
"""

import tempfile

from benchmarks.measure import EMGRID, run_command
from benchmarks.whole_city import CITIES
from tests.support.needs import SHARED

ASSESSMENTS = {
    "--road-from": "amenity:fire_station",
    "--weather": SHARED / "weather/aachen_orsbach_2022.epw",
    "--ground-risk": SHARED / "population/aachen_census_1km.gpkg",
}


def main() -> None:
    file, bbox = CITIES["Aachen"]
    with tempfile.TemporaryDirectory() as out:
        city = ["--osm", SHARED / "cities" / file, "--bbox", bbox, "--model", "airspace"]
        plan = [
            *EMGRID,
            "plan",
            *city,
            "--customers",
            "buildings",
            "--depots",
            8,
            "--no-charts",
            "--out",
            out,
        ]
        alone = run_command(plan, repeats=1).processor_seconds
        print(f"| The plan alone | {alone:.1f} s | 1.00 |", flush=True)
        for flag, value in ASSESSMENTS.items():
            seconds = run_command([*plan, flag, value], repeats=1).processor_seconds
            print(f"| With `{flag}` | {seconds:.1f} s | {seconds / alone:.2f} |", flush=True)


if __name__ == "__main__":
    main()
