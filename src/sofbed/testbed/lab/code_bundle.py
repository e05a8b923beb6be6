"""Packs the code that runs on a lab's machines.

Every run sends this bundle, so the machines need no Python package and always run the same
version as the orchestrator.
"""

import hashlib
import importlib.util
import io
import zipfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[2]
_HOST_SIDE_FILES = (
    "__init__.py",
    "cpu.py",
    "errors.py",
    "json_rpc.py",
    "vnfs/**/*.py",
    "testbed/__init__.py",
    "testbed/programs.py",
    "testbed/lab/__init__.py",
    "testbed/lab/agent/*.py",
)


class CodeBundle(NamedTuple):
    """A ZIP archive of the host-side code, with a folder name that depends on its content."""

    name: str
    archive: bytes


@cache
def code_bundle() -> CodeBundle:
    """Return the bundle of sofbed's host-side modules and the Python binding of libVLC."""
    paths = sorted(path for pattern in _HOST_SIDE_FILES for path in _PACKAGE.glob(pattern))
    path_by_name = {str(path.relative_to(_PACKAGE.parent)): path for path in paths}
    vlc_binding = importlib.util.find_spec("vlc")
    assert vlc_binding and vlc_binding.origin
    path_by_name["vlc.py"] = Path(vlc_binding.origin)

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zip_file:
        for name, path in path_by_name.items():
            # A bare ZipInfo has a fixed date, so the same code always gives the same archive.
            zip_file.writestr(zipfile.ZipInfo(name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    archive = buffer.getvalue()
    return CodeBundle(name=f"code-{hashlib.sha256(archive).hexdigest()[:16]}", archive=archive)
