import dataclasses
import re

import pytest

from kwsd import KwsdError
from kwsd.store.config import Config, load_config
from tests.sounds import ROOT

TEXT = "sensitivity: 0.4\nkeywords: wörter\nper_keyword:\n  no:\n    sensitivity: 0.7\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_and_line_ends(config_file, encoding, newline):
    config_file.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    config = load_config()
    assert (config.sensitivity_of("no"), config.sensitivity_of("yes")) == (0.7, 0.4)
    assert config.keywords == config_file.parent / "wörter"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensitivty: 0.5", "'sensitivty'; did you mean sensitivity"),
        ("sensitivity: high", "sensitivity must be a number between 0 and 1"),
        ("sensitivity: .nan", "sensitivity must be"),
        ("per_keyword: {a: {speaker_only: 3}}", "per_keyword.a.speaker_only must be true or false"),
        ("per_keyword: {a: 3}", "per_keyword.a must hold"),
        ("channel: 1\nchannel: 2", "line 2: channel is set twice"),
        ("input: [", "line 1"),
        ("- a list", "key: value"),
        ("#" * 70000, "over 64 KiB"),
        ("\0\1\2", "not YAML text"),
    ],
    ids=lambda value: value[:20].encode("unicode_escape").decode(),
)
def test_errors_name_the_key(config_file, text, message):
    config_file.write_text(text)
    with pytest.raises(KwsdError, match=message):
        load_config()


def test_flags_win_and_defaults_follow_xdg(config_file, home, monkeypatch):
    config_file.write_text("input: a\nchannel: 2")
    monkeypatch.setenv("XDG_DATA_HOME", "/data")
    config = load_config(input="b", channel=None)
    assert (config.input, config.channel, str(config.keywords)) == ("b", 2, "/data/kwsd/keywords")
    assert config.socket_path == home / "kwsd.sock"


def test_the_shipped_file_holds_the_defaults_and_describes_every_key(config_file):
    assert load_config(ROOT / "config/config.yaml") == Config()
    config_file.write_text(re.sub(r"(?m)^#(?=\w|  )", "", (ROOT / "config/config.yaml").read_text()))
    everything = load_config()
    assert all(getattr(everything, field.name) is not None for field in dataclasses.fields(Config))
