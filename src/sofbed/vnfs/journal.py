"""What a run has done to a lab's machine, kept on its disk so that it can always be undone."""

import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from sofbed.errors import TrialError
from sofbed.vnfs.launcher import started_at

_NET_ADMIN = 1 << 12


class Journal:
    def __init__(self, records: Path) -> None:
        self._records, self._file = records, records / "undo.json"

    def change(self, program: str, steps: list[tuple[str, str]]) -> None:
        """Each step is a command of `ip` or `tc`, and the one that undoes it, if one is needed."""
        before = self._read()
        undoing = [[program, undo] for _, undo in steps]
        self._write(before + undoing)
        if said := batch(program, [do for do, _ in steps]):
            # What stood in a step's way is somebody else's, and is not ours to undo.
            failed = re.search(r"Command failed -:(\d+)", said)
            done = int(failed[1]) - 1 if failed else 0
            self._write(before + undoing[:done])
            cause = " ".join(said[: failed.start() if failed else None].split())
            raise TrialError(f"`{program} {steps[done][0]}` failed: {cause}")

    def undo(self) -> int:
        """Returns how many changes there were."""
        steps = [(program, line) for program, line in reversed(self._read()) if line]
        for program in "tc", "ip":
            lines = [line for own, line in steps if own == program]
            said = batch(program, lines, "-force") if lines else ""
            if said and "Command failed" not in said:  # which means that it is gone already
                raise TrialError(f"`{program}` failed: {said}")
        self._file.unlink(missing_ok=True)
        return len(steps)

    def end_processes(self) -> int:
        """All that were recorded, but for this one. Returns how many were still there."""
        ended = 0
        for record in self._records.glob("*.pid"):
            if (pid := int(record.stem)) != os.getpid():
                with suppress(FileNotFoundError, ProcessLookupError):
                    if started_at(pid) == record.read_text():
                        os.killpg(pid, signal.SIGKILL)
                        ended += 1
                record.unlink(missing_ok=True)
        return ended

    def _read(self) -> list[list[str]]:
        return list(json.loads(self._file.read_text())) if self._file.exists() else []

    def _write(self, steps: list[list[str]]) -> None:
        (draft := self._file.with_suffix(".draft")).write_text(json.dumps(steps))
        draft.replace(self._file)


def batch(program: str, lines: list[str], *options: str) -> str:
    """Run commands that need privilege. Returns why they failed, or ""."""
    status = Path("/proc/self/status").read_text()
    allowed = int(status.partition("CapEff:")[2].split()[0], 16) & _NET_ADMIN
    command = [*(() if allowed else ("sudo", "-n")), program, *options, "-batch", "-"]
    try:
        text = "".join(f"{line}\n" for line in lines)
        done = subprocess.run(command, input=text, capture_output=True, text=True)
    except OSError:
        return f"{command[0]} is not installed"
    return (done.stderr.strip() or f"status {done.returncode}") if done.returncode else ""
