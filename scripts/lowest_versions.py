"""Print a pip constraint that holds each run-time dependency at its lowest declared version."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    for requirement in project["dependencies"] + project["optional-dependencies"]["parquet"]:
        name, version = re.split(r">=|,", requirement)[:2]
        print(f"{name}=={version}")
