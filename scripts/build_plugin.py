"""Build the QGIS plugin's zip: `python scripts/build_plugin.py [ZIP]`. Needs only the standard library."""

import json
import re
import runpy
import sys
import zipfile
from dataclasses import asdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "emgrid_qgis"


def build(target: Path) -> None:
    """The same sources give the same bytes. The plugin takes its version from the Python package."""
    source = ROOT / "qgis_plugin"
    files = {path.name: path.read_bytes() for path in (*sorted(source.glob("*.py")), ROOT / "LICENSE")}
    version = re.findall(rb'^__version__ = "(.+)"', (ROOT / "emgrid_geo/__init__.py").read_bytes(), re.M)[0]
    files["metadata.txt"] = (source / "metadata.txt").read_bytes() + b"version=" + version + b"\n"
    files["options.json"] = json.dumps(_options(), indent=1).encode()
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(f"{PACKAGE}/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _options() -> dict[str, list[dict[str, object]]]:
    """Give the options of the commands that the plugin runs, from which it makes its dialogs."""
    declared = runpy.run_path(str(ROOT / "emgrid_geo/base/options.py"))
    options = {
        name: asdict(option) | {"flag": option.flag, "takes_words": option.takes_words}
        for name, option in declared["OPTIONS"].items()
    }
    return {
        command: [options[name] for name in declared["COMMAND_OPTIONS"][command]]
        for command in ("fit", "plan")
    }


if __name__ == "__main__":
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "dist" / f"{PACKAGE}.zip"
    build(path)
    print(f"Wrote {path}")
