"""The Jupyter kernel of the running interpreter, whatever kernels the user has installed."""

import json
import os
import sys
from pathlib import Path


def kernel_environment(scratch: Path) -> dict[str, str]:
    """An environment in which the kernel `python3` is this Python, with default settings.

    The kernel's description is written under `scratch`, in `kernels/python3`.
    """
    folder = scratch / "kernels" / "python3"
    folder.mkdir(parents=True, exist_ok=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    argv.append("--HistoryManager.enabled=False")
    spec = {"argv": argv, "display_name": "Python 3", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
    return os.environ | {
        "JUPYTER_PATH": str(scratch),
        "IPYTHONDIR": str(scratch / "ipython"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "QUARTO_PYTHON": sys.executable,
        "TQDM_DISABLE": "1",
    }
