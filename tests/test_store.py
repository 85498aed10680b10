import shutil
import stat
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kwsd
from kwsd.enroll.build import stored_models
from kwsd.store import keywords as store_module
from kwsd.store.keywords import Keyword, Store, check_name
from tests.sounds import heard, say, spaced


@given(st.text(max_size=70) | st.sampled_from(["..", "../x", "/etc/x", ".x", "%2F", "a/../..", "é", "🙂" * 60]))
def test_any_name_is_refused_or_stays_in_the_folder(tmp_path_factory, name):
    store = Store(tmp_path_factory.mktemp("names"))
    try:
        canonical = check_name(name)
    except kwsd.KwsdError:
        return
    store.save(Keyword(name, "default"))
    assert list(store.folder.iterdir()) == [store.path(name)]
    assert store.names() == [canonical]


def test_a_keyword_is_private_and_comes_back_whole(enrolled, built):
    assert stat.S_IMODE(enrolled.path("hey computer").stat().st_mode) == 0o600
    assert stat.S_IMODE(enrolled.folder.stat().st_mode) == 0o700
    np.testing.assert_equal(enrolled.load("hey computer").takes, built["hey computer"].keyword.takes)
    with pytest.raises(kwsd.KwsdError, match="--force"):
        enrolled.rename("hey computer", "good morning")


@pytest.mark.parametrize("damage", [lambda data: data[:5000], lambda data: b"", lambda d: d[:999] + b"xx" + d[1001:]])
def test_a_damaged_file_is_named_and_the_others_load(enrolled, damage):
    path = enrolled.path("good morning")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="good morning.kwsd is damaged"):
        assert kwsd.load().keywords == ("hey computer",)


def test_a_pickle_is_never_opened(enrolled):
    with zipfile.ZipFile(enrolled.path("good morning"), "a") as archive, archive.open("built/x.npy", "w") as member:
        np.save(member, np.array([Path()], object))
    with pytest.raises(kwsd.KwsdError, match="damaged"):
        enrolled.load("good morning")


def test_a_newer_format_asks_for_an_upgrade(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store_module, "FORMAT", 99)
        store.save(Keyword("word", "default"))
    with pytest.raises(kwsd.KwsdError, match="upgrade kwsd"):
        store.load("word")


def test_a_keyword_of_another_release_is_rebuilt_unasked(store, built):
    store.save(replace(built["hey computer"].keyword, built_by="other models", built={}))
    assert heard(kwsd.load(), spaced(say("hey computer"))) == ["hey computer"]
    assert stored_models(store.load("hey computer"))


def test_format_1_opens_whole(store):
    """The file is as format 1 wrote it, from espeak-ng's voice. Never regenerate it."""
    store.folder.mkdir(parents=True)
    shutil.copy(Path(__file__).parent / "data/format-1.kwsd", store.folder)
    assert heard(kwsd.load(), spaced(say("good morning"))) == ["format-1"]
    keyword = store.load("format-1")
    assert (len(keyword.takes), len(keyword.false_wakes), keyword.text) == (3, 1, "good morning")
    assert keyword.pronunciations[0][:3] == ("G", "UH", "D")
