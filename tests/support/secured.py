"""One Apache Kafka with a listener for each kind of security, ACLs, and no automatic topics."""

import base64
import json
import threading
import time

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from devtools.cluster import Cluster
from devtools.kafka import Kafka
from streamboot.web.ports import free_port

PASSWORD = "hunter2-pässword"
KEY_PASSWORD = "hunter2-key"
_LISTENERS = {"TLS": "SSL", "MTLS": "SSL", "SASLTLS": "SASL_SSL", "SASL": "SASL_PLAINTEXT"}
_LISTENERS["ASTRAY"] = "PLAINTEXT"  # advertises the port of TLS, which its clients cannot use
_MODULES = "org.apache.kafka.common.security"


def token(user="root", lifetime=3600):
    """An unsigned JWT, as Kafka's unsecured validator takes."""
    now = int(time.time())
    parts = {"alg": "none"}, {"sub": user, "iat": now - 7200, "exp": now + lifetime}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(encoded).decode() + "."


async def token_with_expiry():
    return token(), time.time() + 3600


def expired_token():
    return token(lifetime=-3600)


def failing_hook():
    raise RuntimeError(f"the token service refused {PASSWORD}")


def hanging_hook():
    threading.Event().wait()


def _write_pems(folder):
    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    stranger.cert_pem.write_to_path(folder / "stranger-ca.pem")
    client = authority.issue_cert("client", common_name="root")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    app = authority.issue_cert("app", common_name="app")
    app.private_key_and_cert_chain_pem.write_to_path(folder / "app.pem")
    (folder / "root-token").write_text(token() + "\n")
    (folder / "app-token").write_text(token("app") + "\n")
    stranger.issue_cert("x").private_key_and_cert_chain_pem.write_to_path(folder / "stranger.pem")

    def pkcs8(leaf, encryption):
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        return key.private_bytes(*form, encryption)

    locked = serialization.BestAvailableEncryption(KEY_PASSWORD.encode())
    (folder / "client.key").write_bytes(pkcs8(client, locked))
    broker = authority.issue_cert("127.0.0.1")
    chain = pkcs8(broker, serialization.NoEncryption()) + broker.cert_chain_pems[0].bytes()
    (folder / "broker.pem").write_bytes(chain)
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    (folder / "key-password").write_text(KEY_PASSWORD)


class SecuredKafka(Kafka):
    """`root` and clients with no login may do anything; `app` only what it is granted."""

    def __init__(self, folder):
        _write_pems(folder)
        self.files = folder
        self.at = {name: f"127.0.0.1:{free_port()}" for name in _LISTENERS}
        escaped = PASSWORD.replace("ä", r"\u00e4")
        logins = {
            "plain": f'plain.PlainLoginModule required user_root="{escaped}" user_app="{escaped}"',
            "scram-sha-256": "scram.ScramLoginModule required",
            "scram-sha-512": "scram.ScramLoginModule required",
            "oauthbearer": "oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker"',
        }
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **_LISTENERS}
        addresses = {"PLAINTEXT": "{address}", "CONTROLLER": "{controller}", **self.at}
        advertised = {**addresses, "ASTRAY": self.at["TLS"]}
        properties = {
            "advertised.listeners": ",".join(map("://".join, advertised.items())),
            "listeners": ",".join(map("://".join, addresses.items())),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "num.network.threads": "1",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/,DEFAULT",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.sasltls.sasl.enabled.mechanisms": ",".join(logins).upper(),
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl.plain.sasl.jaas.config": f"{_MODULES}.{logins['plain']};",
            **{
                f"listener.name.sasltls.{name}.sasl.jaas.config": f"{_MODULES}.{login};"
                for name, login in logins.items()
            },
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:root",
            "auto.create.topics.enable": "false",
        }
        super().__init__(folder, properties)

    def start(self):
        super().start()
        self.cluster = Cluster(self.address)
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            for user in ("root", "app"):
                how = ScramCredentialInfo(mechanism, 4096)
                change = UserScramCredentialUpsertion(user, how, PASSWORD.encode())
                self.cluster.admin.alter_user_scram_credentials([change])[user].result(60)

    def allow(self, *grants):
        """Each is like ("topic", "name", "read write"). A name that ends in * is a prefix."""
        bindings = [
            AclBinding(
                ResourceType[kind.upper()],
                name.rstrip("*"),
                ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"],
                *("User:app", "*", AclOperation[operation.upper()], AclPermissionType.ALLOW),
            )
            for kind, name, operations in grants
            for operation in operations.split()
        ]
        for created in self.cluster.admin.create_acls(bindings).values():
            created.result(30)
        self.cluster.create()  # the broker applies metadata in order, so it now has the ACLs too
