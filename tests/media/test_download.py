"""Videos that are given by URL, tested against a web server on the loopback interface."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import pytest

import sofbed
from sofbed.measurements.inputs import with_portable_paths
from sofbed.orchestrator.pipeline import pipelines_of
from sofbed.orchestrator.trial_matrix import TrialMatrix
from tests.support import fork
from tests.video_files import create_media


class WebServer(NamedTuple):
    url: str
    requested_paths: list[str]


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    requested_paths = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            requested_paths.append(self.path)
            if self.path == "/truncated.mp4":
                self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 999\r\n\r\nshort")
            else:
                super().do_GET()

    create_media("clip.mp4", "testsrc=size=128x72:rate=30:d=2")
    Path("page.html").write_text('<html><title>x</title><video src="clip.mp4"></video></html>')
    Path("empty.html").write_text("<html></html>")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as http_server:
        threading.Thread(target=http_server.serve_forever, kwargs={"poll_interval": 0.01}).start()
        yield WebServer(f"http://127.0.0.1:{http_server.server_port}", requested_paths)
        http_server.shutdown()


@pytest.mark.parametrize("name", ["clip.mp4", "page.html"])
def test_a_video_is_downloaded_once_and_a_results_folder_names_its_copy(server, name):
    experiment = fork(video={"file": f"{server.url}/{name}"}, sweep={"delivery": ["tcp", "rtp"]})
    [video] = TrialMatrix(experiment).inputs()
    assert video.path.read_bytes() == Path("clip.mp4").read_bytes()

    [pipeline] = pipelines_of(experiment).values()
    assert pipeline.clip.seconds == 2
    assert server.requested_paths.count("/clip.mp4") == 1

    saved_settings = with_portable_paths(experiment.to_dict(), [video])
    assert saved_settings["video"]["file"] == video.copy_path


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing.mp4", "not found"),
        ("truncated.mp4", "was interrupted 994 bytes before its end"),
        ("empty.html", "no video"),
    ],
)
def test_a_failed_download_is_reported_and_not_cached(server, name, message):
    with pytest.raises(sofbed.InputError, match=f"video.file: .*{message}"):
        TrialMatrix(fork(video={"file": f"{server.url}/{name}"}))
    assert not list(Path("cache").glob("**/video-*"))
