"""Results folders: their tables, their lock, and what they refuse."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed import InputError, read_results
from sofbed.measurements.files import safe_file_name
from sofbed.measurements.folder import unused_folder
from sofbed.measurements.inputs import Input
from sofbed.measurements.trial_store import open_trial_store
from tests.measurements.campaigns import add_trial, trial, viewer_without_video

SETTINGS = {"seed": 1}


def keep_trial(store, destinations):
    viewers = [viewer_without_video(node) for node in destinations]
    add_trial(store, trial("sofda", 1, viewers, reasons_to_distrust=["a", "b"]))


def test_names_stay_text_and_a_missing_startup_stays_missing(tmp_path):
    names = ["NA", "007", "1e3", 'São "Paulo", SP', "two\nlines", " padded ", "=1+1", "'=x", "-"]
    with open_trial_store(tmp_path, SETTINGS, []) as store:
        keep_trial(store, names)
    table = read_results(tmp_path)
    assert list(table.destination) == names
    assert math.isnan(table.startup_s[0])
    assert table.trusted.dtype == bool
    assert not table.trusted[0]
    assert table.untrusted_because[0] == "a; b"


def test_the_same_experiment_resumes_and_rebuilds_its_table(tmp_path):
    with open_trial_store(tmp_path, SETTINGS, []) as store:
        keep_trial(store, ["d"])
        store.new_attempt("sofda-2")
    (tmp_path / "viewers.csv").unlink()
    with open_trial_store(tmp_path, SETTINGS, []) as store:
        assert store.holds("sofda-1")
        assert not store.holds("sofda-2")
        assert store.new_attempt("sofda-2").name == "sofda-2.2"
    assert len(read_results(tmp_path)) == 1


@pytest.mark.parametrize(
    ("settings", "inputs", "difference"),
    [({"seed": 2}, [], "seed"), (SETTINGS, [Input("mine", "ab12", None)], "differs in mine")],
)
def test_another_experiments_results_are_left_alone(tmp_path, settings, inputs, difference):
    with open_trial_store(tmp_path, SETTINGS, []) as store:
        keep_trial(store, ["d"])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=difference), open_trial_store(tmp_path, settings, inputs):
        pass
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "viewers.csv").write_text("mine")
    with pytest.raises(InputError, match="not empty"), open_trial_store(tmp_path, SETTINGS, []):
        pass
    assert (tmp_path / "viewers.csv").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        open_trial_store(tmp_path, SETTINGS, []),
        pytest.raises(InputError, match="another run"),
        open_trial_store(tmp_path, SETTINGS, []),
    ):
        pass


def test_two_new_folders_in_one_second_get_different_names(tmp_path):
    assert unused_folder(tmp_path, "lab") != unused_folder(tmp_path, "lab")


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps({"format": 99, "sofbed": "9.0"}))
    with pytest.raises(InputError, match="format 99"):
        read_results(tmp_path)


@given(st.sets(st.text(min_size=1), min_size=2))
def test_any_names_get_distinct_safe_file_names(names):
    files = {safe_file_name(name) for name in names}
    assert len(files) == len(names)
    assert not any("/" in file or "\0" in file or file.startswith(".") for file in files)
