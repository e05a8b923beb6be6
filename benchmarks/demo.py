"""Time and memory of the demo with an empty clip cache, on its own clip and on any others."""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import sofbed
from tests.processes import descendants
from tests.support import ROOT, SOFBED


def memory():
    """Return the bytes that this process's descendants use, with shared pages counted once."""
    total = 0
    for pid in descendants():
        with suppress(OSError, TypeError):
            usage = Path(f"/proc/{pid}/smaps_rollup").read_text()
            total += int(re.search(r"Pss: +(\d+)", usage)[1])
    return 1024 * total


def demo(clip, out):
    settings = sofbed.load(ROOT / "examples/demo.yaml").to_dict()
    if clip:
        settings["video"]["file"] = str(clip.absolute())
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "demo.json")
        file.write_text(json.dumps(settings))
        start = time.monotonic()
        peak = 0
        command = [*SOFBED, "run", file, "--out", out]
        with subprocess.Popen(command, env=os.environ | {"XDG_CACHE_HOME": scratch}) as run:
            while run.returncode is None:
                peak = max(peak, memory())
                with suppress(subprocess.TimeoutExpired):
                    run.wait(2)
        taken = time.monotonic() - start
    playback = sofbed.read_results(out).last_frame_s.max()
    print(f"{taken:.0f} s, {taken / playback:.2f} times the playback; {peak / 1e9:.2f} GB\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path)
    out = Path("results", time.strftime("benchmark-%Y%m%d-%H%M%S"))
    for clip in None, *parser.parse_args().clips:
        demo(clip, out / (clip.name if clip else "generated"))
