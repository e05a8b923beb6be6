"""Fetches a video from a URL, or through yt-dlp from a page, into the cache."""

import hashlib
import http.client
import importlib.util
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path
from typing import IO

from sofbed.errors import InputError, SofbedError, tell
from sofbed.vnfs import cache, decoding

_SILENCE_S = 30


def fetched(url: str) -> Path:
    """A URL is fetched once. Every later run uses that copy."""
    path = cache.folder() / "downloads" / hashlib.sha256(url.encode()).hexdigest()[:24] / "video"
    if path.exists():
        return path
    tell(f"Fetching {url}")
    with cache.drafting(path) as draft:
        try:
            with urllib.request.urlopen(url, timeout=_SILENCE_S) as reply:
                if not (page := "html" in reply.headers.get_content_type()):
                    shutil.copyfileobj(reply, draft)
                    if reply.length:
                        raise InputError(f"{url} broke off, {reply.length} bytes before its end")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(f"cannot fetch {url}: {getattr(error, 'reason', error)}") from None
        if page:
            _from_page(url, draft)
    return path


def _from_page(url: str, draft: IO[bytes]) -> None:
    if not importlib.util.find_spec("yt_dlp"):
        raise SofbedError(f"{url} is a page. To find its video: pip install 'sofbed[pages]'")
    options = "--ignore-config", "--no-cache-dir", "--no-playlist", "--playlist-items=1", "--quiet"
    # One file, since parts cannot be merged into a pipe. The picture matters more than the sound.
    choice = "--format=bv*/b", f"--socket-timeout={_SILENCE_S}", "--abort-on-unavailable-fragments"
    command = sys.executable, "-P", "-m", "yt_dlp", *options, *choice, "--output=-", "--", url
    done = subprocess.run(
        decoding.tied(command), stdin=subprocess.DEVNULL, stdout=draft, stderr=subprocess.PIPE
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(f"yt-dlp got no video from {url}: {''.join(said)}")
