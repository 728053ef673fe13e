import pytest

from streamboot.errors import SettingsError
from streamboot.settings import load_config

TEXT = '[[monitor]]\nname = "Größe"\nvalue = "a\u00a0b"\n'


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("ö", "o\u0308").encode(),
        TEXT.replace(" =", "\u00a0=").encode(),
        f"```toml\n{TEXT}```\n".encode(),
    ],
)
def test_a_config_reads_as_people_save_it(data, tmp_path):
    (tmp_path / "a.toml").write_bytes(data)
    (monitor,) = load_config(tmp_path / "a.toml").monitors
    assert (monitor.name, monitor.value) == ("Größe", "a\u00a0b")


@pytest.mark.parametrize(
    ("data", "says"),
    [
        (TEXT.replace("Größe", "Ѓѓ").encode("cp1251"), "save it as UTF-8"),
        ("[[monitor]]\nvalue = \u201cv\u201d".encode(), "straight quotes"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (f'{TEXT}encoding = "rot13"'.encode(), "encoding: 'rot13'"),
        (f'{TEXT}delimiter = "ab"'.encode(), "delimiter: 'ab'"),
    ],
    ids=lambda value: repr(value)[-12:],
)
def test_a_config_that_cannot_be_read_says_why(data, says, tmp_path):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(SettingsError, match=says):
        load_config(tmp_path / "a.toml")


def test_a_config_that_is_not_unicode_is_told_of(tmp_path, caplog):
    (tmp_path / "a.toml").write_text('[[monitor]]\nvalue = "v"\n')
    load_config(tmp_path / "a.toml")
    assert not caplog.text
    (tmp_path / "a.toml").write_bytes(TEXT.replace("Größe", "Цена").encode("cp1251"))
    load_config(tmp_path / "a.toml")
    assert "read as Windows-1252" in caplog.text
