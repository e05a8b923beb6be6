"""`SshProcess` over OpenSSH's channel. A local shell takes the place of the `ssh` command."""

import signal
from pathlib import Path
from queue import SimpleQueue

import pytest

from sofbed import TrialError
from sofbed.testbed.lab import openssh

MARKER = "started"
TIMEOUT_S = 60


def start(script):
    """Return the process, and an iterator that waits for each of its lines."""
    lines = SimpleQueue()
    process = openssh.start(["sh", "-c", script], MARKER, Path("process.log"), lines.put)
    return process, iter(lambda: lines.get(timeout=TIMEOUT_S), None)


def test_output_from_the_login_shell_and_an_unfinished_last_line_are_dropped():
    _, lines = start(f"echo Welcome; echo {MARKER}; echo one; echo two; printf unfinished")
    assert list(lines) == [b"one", b"two"]


def test_a_line_longer_than_any_buffer_arrives_whole_and_closing_ends_the_process():
    process, lines = start(f"echo {MARKER}; exec cat")
    long_line = b"x" * 3_000_000
    process.write(long_line + b"\nshort\n")
    process.close()
    assert list(lines) == [long_line, b"short"]


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("exit 1", "last words"),
        ("exit 255", "it was killed, or its SSH connection was lost"),
        (f"kill -{signal.SIGKILL:d} $$", "it was killed, or its SSH connection was lost"),
    ],
)
def test_the_log_explains_an_exit_only_if_the_process_failed_by_itself(ending, cause):
    process, lines = start(f"echo {MARKER}; echo a warning >&2; echo last words >&2; {ending}")
    assert list(lines) == []
    assert process.cause_of_death() == cause


@pytest.mark.parametrize(
    ("ssh_message", "cause"),
    [
        ("me@node: Permission denied (publickey).", "it refused the login"),
        ("Host key verification failed.", "its host key is unknown"),
        ("ssh: connect to host node port 22: No route to host", "ssh: .* No route to host"),
        ("", "ssh exited without a message"),
    ],
)
def test_a_failed_login_is_explained(ssh_message, cause):
    process, _ = start(f"echo '{ssh_message}' >&2; exit 255")
    with pytest.raises(TrialError, match=f'cannot use host "a": {cause}'):
        process.wait_until_started('host "a"', TIMEOUT_S)


def test_a_silent_host_times_out_and_can_be_disconnected():
    process, lines = start("exec sleep 600")
    with pytest.raises(TrialError, match=r'host "a" did not answer within 0\.01 s'):
        process.wait_until_started('host "a"', timeout_s=0.01)
    process.disconnect()
    assert list(lines) == []
