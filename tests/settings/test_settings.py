import logging

import pytest

from sensord.errors import UsageError
from sensord.matrix.cryptopan import CryptoPAn
from sensord.settings import prefixes
from sensord.settings.sources import load
from sensord.store.secrets import read_key

AS_SAVED = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "spaced": lambda text: ("\n \n" + text.replace("\n", "\u00a0 \n\n\t")).encode(),
    "upper": lambda text: text.upper().encode(),
}


def parsed(*entries, whole_nodes=True):
    return list(map(str, prefixes.parse(entries, "--assigned", whole_nodes=whole_nodes)))


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    (config := tmp_path / "c.toml").write_text(
        'window = 256\nworkers = 5\ninterface = "eth9"\nlearning = 9'
    )
    environment = {"SENSORD_WINDOW": "512", "SENSORD_WORKERS": "6", "SENSORD_SERVICE_HOST": "x"}
    settings = load(
        {"config": config, "window": "2^10", "pcap": ["a"], "filter": None}, environment
    )
    assert (settings.window, settings.workers, settings.learning) == (1024, 6, 9)
    assert (settings.pcap, settings.interface) == (["a"], None)


@pytest.mark.parametrize("save", AS_SAVED.values(), ids=AS_SAVED)
def test_files_read_alike_however_they_were_saved(save, tmp_path):
    listed = "# ours\n20.0.0.0/8 ; note\n2001:db8:a::/48\n30.0.0.1\n40.0.0.0 - 40.0.0.2\n50.0.0.0:50.0.1.255\n"
    (tmp_path / "list").write_bytes(save(listed))
    assert parsed(str(tmp_path / "list")) == [
        *(
            "20.0.0.0/8",
            "2001:db8:a::/48",
            "30.0.0.1/32",
            "40.0.0.0/31",
            "40.0.0.2/32",
            "50.0.0.0/23",
        )
    ]
    (tmp_path / "key").write_bytes(save("ab" * 32 + "\n"))
    assert read_key(tmp_path / "key").fingerprint == CryptoPAn(b"\xab" * 32).fingerprint
    (tmp_path / "c.toml").write_bytes(
        save('max-window = 4096\ntunnels = "inner"\nmemory = "3GiB"\n')
    )
    settings = load({"config": tmp_path / "c.toml"}, {})
    assert (settings.max_window, settings.tunnels, settings.memory) == (4096, "inner", 3 << 30)


@pytest.mark.parametrize("content", [bytes(range(32)), b" " * 31 + b"\n", b"z" * 32])
def test_a_raw_key_is_taken_byte_for_byte(content, tmp_path):
    (tmp_path / "key").write_bytes(content)
    assert read_key(tmp_path / "key").fingerprint == CryptoPAn(content).fingerprint


@pytest.mark.parametrize("content", [b"", b"ab" * 16 + b"\n", b"ab" * 31, b"xy" * 32])
def test_a_wrong_key_is_refused_without_being_shown(content, tmp_path):
    (tmp_path / "key").write_bytes(content)
    with pytest.raises(UsageError, match="32 raw bytes or 64 hex digits") as refusal:
        read_key(tmp_path / "key")
    assert "abab" not in str(refusal.value)


def test_host_bits_are_accepted_with_a_note(caplog):
    with caplog.at_level(logging.WARNING):
        assert parsed("10.1.2.3/8, 20.0.0.0 / 8") == ["10.0.0.0/8", "20.0.0.0/8"]
    assert "10.1.2.3/8 has host bits set" in caplog.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("010.0.0.1", "octal"),
        ("10.0.0", "not an IP address"),
        ("10.0.0.9-10.0.0.1", "lower address first"),
        ("2001:db8::/64", "/60 or shorter"),
    ],
)
def test_bad_lines_are_refused_with_file_and_line(line, words, tmp_path):
    (tmp_path / "list").write_text(f"20.0.0.0/8\n\n{line}\n")
    with pytest.raises(UsageError, match=f"list, line 3: .*{words}"):
        parsed(str(tmp_path / "list"))


def test_an_exclusion_may_be_longer_than_a_node():
    assert parsed("2001:db8::1", whole_nodes=False) == ["2001:db8::1/128"]


def test_ranges_and_paths_in_a_config_are_relative_to_it(tmp_path):
    (tmp_path / "dmz.txt").write_text("20.1.0.0/16")
    (config := tmp_path / "c.toml").write_text(
        'data_dir = "state"\nassigned = "20.0.0.0/8"\n[ranges]\ndmz = "dmz.txt"\nBogon = ["30.0.0.0/8"]'
    )
    settings = load({"config": config}, {})
    named = {name: list(map(str, group)) for name, group in settings.named_prefixes().items()}
    assert named == {"assigned": ["20.0.0.0/8"], "dmz": ["20.1.0.0/16"], "bogon": ["30.0.0.0/8"]}
    assert settings.data_dir == tmp_path / "state"


@pytest.mark.parametrize(
    ("config", "flags", "environment", "words"),
    [
        ("windw = 256", {}, {}, "'windw' is no setting; did you mean 'window'"),
        ("window = ", {}, {}, "not valid TOML.*line 1"),
        ("", {}, {"SENSORD_ASIGNED": "x"}, "did you mean SENSORD_ASSIGNED"),
        ("window = 1000", {}, {}, "window in .*c.toml cannot be 1000: use a power of two"),
        ("retain_age = 30", {}, {}, "give its unit, like 30d"),
        ("", {"data_dir": ""}, {}, "--data-dir is empty"),
        ("", {}, {"SENSORD_EXCLUDE_PREFIXES": "x"}, "did you mean SENSORD_EXCLUDE"),
        ("", {"listen": "nowhere"}, {}, "--listen cannot be 'nowhere': write HOST:PORT"),
        ("", {}, {"SENSORD_MEMORY": "lots"}, "SENSORD_MEMORY cannot be 'lots': write a size"),
        ("", {"ranges": ["10.0.0.0/8=10.0.0.0/8"]}, {}, "cannot name a range"),
    ],
)
def test_mistakes_name_their_place_and_cure(config, flags, environment, words, tmp_path):
    (tmp_path / "c.toml").write_text(config + "\n")
    with pytest.raises(UsageError, match=words):
        load({"config": tmp_path / "c.toml"} | flags, environment)
