import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import sofbed
from sofbed.measurements.inputs import with_portable_paths
from sofbed.orchestrator.trial_matrix import TrialMatrix
from tests.support import fork
from tests.video_files import made


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Its address, and the paths that it was asked for."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if self.path != "/cut.mp4":
                return super().do_GET()
            return self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 999\r\n\r\nshort")

    made("clip.mp4", "testsrc=size=128x72:rate=30:d=2")
    Path("page.html").write_text('<html><title>x</title><video src="clip.mp4"></video></html>')
    Path("empty.html").write_text("<html></html>")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}", asked
        running.shutdown()


@pytest.mark.parametrize("name", ["clip.mp4", "page.html"])
def test_a_video_is_fetched_once_and_a_results_folder_names_its_copy(server, name):
    address, asked = server
    experiment = fork(video={"file": f"{address}/{name}"}, sweep={"delivery": ["tcp", "rtp"]})
    [video] = TrialMatrix(experiment).inputs()
    assert video.path.read_bytes() == Path("clip.mp4").read_bytes()
    [pipeline] = TrialMatrix(experiment).pipelines[0].values()
    assert pipeline.clip.seconds == 2 and asked.count("/clip.mp4") == 1
    assert with_portable_paths(experiment.to_dict(), [video])["video"]["file"] == video.home


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.mp4", "not found"), ("cut.mp4", "broke off"), ("empty.html", "no video")],
)
def test_a_failed_download_is_named_and_not_kept(server, name, message):
    with pytest.raises(sofbed.InputError, match=f"video.file: .*{message}"):
        TrialMatrix(fork(video={"file": f"{server[0]}/{name}"}))
    assert not list(Path("cache").glob("**/video-*"))
