"""Run the notebooks from top to bottom, and save their outputs."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="*", type=Path, help="by default all")
parser.add_argument(
    "--check", action="store_true", help="save nothing, and skip those whose data are not at hand"
)
args = parser.parse_args()
os.environ.pop("MPLBACKEND", None)  # any other back end than the kernel's would drop the pictures

for path in args.paths or sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    if args.check and notebook.metadata.get("real_data") and not os.environ.get("BERNEGGER_DATA"):
        print(f"{path.name}: skipped, since BERNEGGER_DATA is not set")
        continue
    NotebookClient(notebook, timeout=1200, record_timing=False).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if warned := [output.text for output in outputs if output.get("name") == "stderr"]:
        raise SystemExit(f"{path.name} gave warnings:\n{''.join(warned)}")
    for cell in filter(lambda cell: cell.cell_type == "code", notebook.cells):
        # A progress bar rewrites its line, which a saved notebook would show as clutter.
        cell.outputs = [output for output in cell.outputs if "\r" not in output.get("text", "")]
    if not args.check:
        nbformat.write(notebook, path)
    print(f"{path.name}: ran")
