import re

import pytest

from streamboot.errors import SettingsError
from streamboot.settings.config import load_kafka
from streamboot.settings.fields import settings_of
from streamboot.settings.kafka import KafkaSettings


def load(**given):
    return load_kafka({"kafka": given})


@pytest.mark.parametrize(
    ("given", "protocol", "mechanism"),
    [
        ({}, "PLAINTEXT", "PLAIN"),
        ({"ssl_ca_location": "ca.pem"}, "SSL", "PLAIN"),
        ({"ssl_check_hostname": False}, "SSL", "PLAIN"),
        ({"sasl_username": "me"}, "SASL_SSL", "PLAIN"),
        ({"sasl_username": "me", "security_protocol": "sasl_plaintext"}, "SASL_PLAINTEXT", "PLAIN"),
        ({"sasl_oauth_token_file": "token"}, "SASL_SSL", "OAUTHBEARER"),
    ],
)
def test_the_protocol_follows_from_the_other_settings(given, protocol, mechanism):
    settings = load(**given)
    assert (settings.protocol, settings.mechanism) == (protocol, mechanism)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"security_protocol": "TLS"}, "choose from PLAINTEXT, SSL"),
        ({"sasl_mechanism": "GSSAPI"}, "'GSSAPI' is not supported"),
        ({"security_protocol": "SASL_SSL"}, "needs sasl_username"),
        ({"security_protocol": "SSL", "sasl_username": "me"}, "sasl_username has no effect"),
        ({"security_protocol": "PLAINTEXT", "ssl_ca_location": "a"}, "ca_location has no effect"),
        ({"ssl_key_location": "key.pem"}, "needs ssl_certificate_location"),
        ({"sasl_mechanism": "OAUTHBEARER"}, "needs one of sasl_oauth_token_hook"),
        ({"sasl_oauth_token_file": "t", "sasl_oauth_extensions": "hunter2"}, "name=value"),
        ({"sasl_password": "hunter2"}, "did you mean 'sasl_password_file'"),
        ({"brokers": "me:hunter2,x@host:9092"}, "see sasl_username"),
        ({"schema_registry_url": "registry:8081"}, "must be like https://"),
        ({"schema_registry_url": "http://registry?token=hunter2"}, "must be like https://"),
        ({"schema_registry_url": "http://me:hunter2@registry"}, "STREAMBOOT_SCHEMA_REGISTRY_URL"),
    ],
)
def test_refusals_name_the_setting_and_no_secret(given, words):
    with pytest.raises(SettingsError, match=words) as refusal:
        load(**given)
    assert "hunter2" not in str(refusal.value)


def test_no_setting_and_so_no_flag_holds_a_secret():
    names = [setting.name for setting in settings_of(KafkaSettings)]
    about_secrets = [name for name in names if re.search("password|token|secret", name)]
    assert about_secrets and all(name.endswith(("_file", "_hook")) for name in about_secrets)


def test_a_variable_goes_before_a_file_whose_line_end_is_dropped(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf from file \r\n")
    settings = load(sasl_username="me", sasl_password_file=str(tmp_path / "password"))
    assert settings.secret("sasl_password") == " from file "
    monkeypatch.setenv("STREAMBOOT_SASL_PASSWORD", "from variable")
    assert settings.secret("sasl_password") == "from variable"


def test_a_login_in_the_registrys_url_is_kept_out_of_the_settings(monkeypatch):
    monkeypatch.setenv(
        "STREAMBOOT_SCHEMA_REGISTRY_URL", "https://me:hunter2@a,https://me:hunter2@b"
    )
    settings = load()
    assert settings.schema_registry_url == "https://a,https://b"
    assert settings.registry_login() == "me:hunter2"
    assert "hunter2" not in repr(settings)
    assert load_kafka(None, {"schema_registry_url": "https://elsewhere"}).registry_login() is None
