"""Run the notebooks: at full size, storing their figures, or with --quick as a check."""

import argparse
import os
import re
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent

# At reduced size, quimb's kernels take far longer to compile than to run as plain Python.
PLAIN_QUIMB = """
from unittest import mock

with mock.patch("numba.config.DISABLE_JIT", True):
    import quimb.tensor
"""


def report_warnings(notebook):
    """Print what the cells wrote to standard error, and take the local paths out of it."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = re.sub(r"(?m)^\S.*?\.py:\d+: ", "", output.text)
                print(output.text, end="")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--quick", action="store_true", help="reduced sizes; nothing is saved")
    arguments = parser.parse_args()
    os.environ["REPLICA_TN_QUICK"] = "1" if arguments.quick else ""
    for path in arguments.notebooks:
        notebook = nbformat.read(path, as_version=4)
        if arguments.quick:
            notebook.cells.insert(0, nbformat.v4.new_code_cell(PLAIN_QUIMB))
        options = {"timeout": None, "record_timing": False, "coalesce_streams": True}
        start = time.perf_counter()
        NotebookClient(notebook, resources={"metadata": {"path": FOLDER}}, **options).execute()
        if not arguments.quick:
            report_warnings(notebook)
            nbformat.write(notebook, path)
        print(f"ran {path.name} in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
