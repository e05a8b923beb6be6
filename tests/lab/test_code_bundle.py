"""The code bundle is all that a lab's machine needs, besides Python 3.10."""

import ast
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from sofbed.testbed.lab.code_bundle import code_bundle
from tests.support import ROOT

NEWER_THAN_PYTHON_3_10 = {"tomllib", "annotationlib", "compression"}
HOST_SIDE_PACKAGES = ("sofbed/vnfs", "sofbed/testbed/lab/agent")


@pytest.fixture
def unpacked_bundle():
    zipfile.ZipFile(io.BytesIO(code_bundle().archive)).extractall("bundle")
    return Path("bundle")


def host_side_modules():
    source = ROOT / "src"
    for package in HOST_SIDE_PACKAGES:
        for path in (source / package).rglob("*.py"):
            parts = path.relative_to(source).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


def imported_modules(path):
    """Yield each module that a file imports, even if only inside a function."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            # In `from package import name`, the name may be a module too.
            for alias in node.names:
                if is_module_in(ROOT / "src", f"{node.module}.{alias.name}"):
                    yield f"{node.module}.{alias.name}"


def is_module_in(folder, module):
    path = folder.joinpath(*module.split("."))
    return path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()


def test_the_bundle_imports_only_itself_and_the_standard_library(unpacked_bundle):
    standard_library = sys.stdlib_module_names - NEWER_THAN_PYTHON_3_10
    # This file names the public API, but loads it only on first use, which no host program makes.
    paths = set(unpacked_bundle.glob("sofbed/**/*.py")) - {unpacked_bundle / "sofbed/__init__.py"}
    assert paths
    for path in paths:
        for module in imported_modules(path):
            package, _, _ = module.partition(".")
            assert package in standard_library or is_module_in(unpacked_bundle, module), path


def test_every_host_program_can_be_imported_from_the_bundle_alone(unpacked_bundle):
    modules = sorted(host_side_modules())
    assert {"sofbed.vnfs.viewer", "sofbed.testbed.lab.agent.daemon"} <= set(modules)
    # -E and -S hide every installed package, and sofbed's source tree with them.
    result = subprocess.run(
        [sys.executable, "-E", "-S", "-c", f"import {', '.join(modules)}"],
        cwd=unpacked_bundle,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_the_bundle_has_only_the_syntax_of_python_3_10(unpacked_bundle):
    paths = list(unpacked_bundle.glob("sofbed/**/*.py"))
    assert paths
    for path in paths:
        ast.parse(path.read_text(), filename=path, feature_version=(3, 10))
