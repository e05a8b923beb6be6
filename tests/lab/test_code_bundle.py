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
