"""Fetches a video from a URL, or through yt-dlp from a page, into the cache."""

import hashlib
import http.client
import importlib.util
import subprocess
import sys
import urllib.request
from pathlib import Path
from typing import IO

from sofbed.errors import InputError, missing_extra_error, warn_once
from sofbed.media import cache, decode

_SILENCE_S = 30
_MOST_BYTES = 10**10


def fetched(url: str) -> Path:
    """A URL is fetched once. Every later run uses that copy."""
    path = cache.folder() / "downloads" / f"video-{hashlib.sha256(url.encode()).hexdigest()[:24]}"
    if path.exists():
        return path
    warn_once(f"Fetching {url}")
    with cache.drafting(path) as draft:
        try:
            with urllib.request.urlopen(url, timeout=_SILENCE_S) as reply:
                kind = reply.headers.get_content_type()
                if not (page := any(word in kind for word in ("html", "mpegurl", "dash+xml"))):
                    while chunk := reply.read(1 << 20):
                        draft.write(chunk)
                        if draft.tell() > _MOST_BYTES:
                            raise InputError(f"{url} is over 10 GB, or never ends")
                    if reply.length:
                        raise InputError(f"{url} broke off, {reply.length} bytes before its end")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(f"cannot fetch {url}: {getattr(error, 'reason', error)}") from None
        if page:
            _from_page(url, draft)
    return path


def _from_page(url: str, draft: IO[bytes]) -> None:
    if not importlib.util.find_spec("yt_dlp"):
        raise missing_extra_error(f"{url} is a page or a playlist. To find its video", "pages")
    options = "--ignore-config", "--no-cache-dir", "--no-playlist", "--playlist-items=1", "--quiet"
    # One file, since parts cannot be merged into a pipe. The picture matters more than the sound.
    choice = "--format=bv*/b", f"--socket-timeout={_SILENCE_S}", "--abort-on-unavailable-fragments"
    command = (
        sys.executable,
        "-P",
        "-m",
        "yt_dlp",
        *options,
        *choice,
        "--break-match-filters=!is_live",
        "--output=-",
        "--",
        url,
    )
    done = subprocess.run(
        decode.tied(command), stdin=subprocess.DEVNULL, stdout=draft, stderr=subprocess.PIPE
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(f"yt-dlp got no video from {url}: {''.join(said)}")
