"""A NATS server secured as the operations page describes."""

import shutil
import subprocess

import pytest

from app.examples import example_spec
from tests.servers import BIN, free_port, onda

CONFIGURATION = """
listen: "127.0.0.1:%d"
jetstream { store_dir: "data" }
tls { cert_file: "cert.pem", key_file: "key.pem", ca_file: "cert.pem", verify: true }
allowed = ["onda.>", "$JS.>", "_INBOX.>"]
authorization {
  users = [{user: onda, password: hunter2, permissions: {publish: $allowed, subscribe: $allowed}}]
}
"""
SELF_SIGNED = (
    "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=onda "
    "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
)


@pytest.fixture
def url(tmp_path):
    subprocess.run(SELF_SIGNED.split(), cwd=tmp_path, check=True, capture_output=True)
    port = free_port()
    (tmp_path / "nats.conf").write_text(CONFIGURATION % port)
    with subprocess.Popen(
        [BIN / "nats-server", "-c", "nats.conf"], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as server:
        yield f"tls://127.0.0.1:{port}"
        server.kill()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_mutual_tls_a_password_and_the_documented_permissions(url, start, tmp_path):
    settings = {
        "store": url,
        "nats_ca": "cert.pem",
        "nats_cert": "cert.pem",
        "nats_key": "key.pem",
        "nats_user": "onda",
        "nats_password": "hunter2",
    }
    node = start(**settings)
    path = node.create(example_spec("study1"))
    result = node.certify(path, [[2, -4, 3], [-3, 5, 0]])
    assert result["certificate"] == pytest.approx(-24.4423, rel=3e-6)
    assert node.http.delete(path).status_code == 204
    assert "violation" not in node.log.lower()
    assert "hunter2" not in node.log

    code, _, error = onda(
        "serve", cwd=tmp_path, port=free_port(), **settings | {"nats_key": "absent.pem"}
    )
    assert code != 0
    assert "ONDA_NATS_KEY" in error
