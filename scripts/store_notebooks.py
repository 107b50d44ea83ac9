"""Run the notebooks that need no download, and store them with their tables and still figures.

Run `python scripts/store_notebooks.py` after a change that alters their results. Names of notebooks, or their
numbers, limit it to those.
"""

import base64
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
LARGEST_PNG = 200_000
PICTURE_BUDGET = 480_000
"""The characters that a notebook's large pictures share."""
NO_MAP = "The interactive map appears here when you run the notebook."


def store(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)  # type: ignore[no-untyped-call]
    if any("City.download" in cell.source for cell in notebook.cells if cell.cell_type == "code"):
        return
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(FOLDER / "made_up.py", scratch)
        NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": scratch}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if keep_trimmed(output)]
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    large = [data for data in shown if len(data.get("image/png", "")) > LARGEST_PNG]
    for data in large:
        data["image/jpeg"] = as_jpeg(data.pop("image/png"), PICTURE_BUDGET // max(len(large), 2))
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)  # type: ignore[no-untyped-call]
    print(f"{path.name}: {path.stat().st_size / 1000:,.0f} kB")


def keep_trimmed(output: Any) -> bool:
    """Cut what is large or belongs to this machine from an output, and say whether anything is left."""
    if output.get("name") == "stderr":
        # Progress lines go, and so does the path of the cell that stands before a warning.
        output.text = "".join(re.findall(r"\w+Warning: .*\n", output.text))
        return bool(output.text)
    data = output.get("data", {})
    if "<iframe" in data.get("text/html", ""):
        output.data = {"text/plain": NO_MAP}
    return True


def as_jpeg(png: str, most: int) -> str:
    """Give the best JPEG of a picture that has at most so many characters in base 64."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    for quality in range(82, 30, -6):
        file = io.BytesIO()
        picture.save(file, "jpeg", quality=quality, subsampling=0, optimize=True)
        if len(jpeg := base64.b64encode(file.getvalue()).decode()) <= most:
            break
    return jpeg


if __name__ == "__main__":
    for notebook_path in sorted(FOLDER.glob("*.ipynb")):
        if notebook_path.name.startswith(tuple(sys.argv[1:]) or ""):
            store(notebook_path)
