"""A directory from `kaibel init`, with `kaibel sim` and `kaibel run` as processes."""

import ipaddress
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from kaibel.drivers.field import open_driver
from kaibel.plant.clock import SystemClock
from kaibel.plant.rig import load_rig
from tests.live_service import Command, http_client
from tests.support import free_port, wait_until

TOKEN = "only-for-tests-engineer"
READY = "Press Ctrl-C"


def on_a_free_port(text):
    """The long time-out keeps a loaded machine from looking like a lost link."""
    return text.replace("port = 5020", f"port = {free_port()}\ntimeout_s = 2")


def held(rig_file):
    """The outputs that the device holds, by a connection of our own."""
    with closing(open_driver(load_rig(rig_file), SystemClock())) as driver:

        def read():
            values = {tag: reading.good_value for tag, reading in driver.read_back().items()}
            return None not in values.values() and values

        return wait_until(read)


def seconds_until_off(rig_file, since):
    """When an output was last seen on. Each look is timed at its start, so load cannot add."""
    last_on = since
    while True:
        began = time.monotonic()
        if began > since + 30 or not any(held(rig_file).values()):
            return last_on - since
        last_on = began
        time.sleep(0.2)


@contextmanager
def supervising(rig_file, *, env=None, verify=True, **options):
    """Gives the process, and an engineer's client."""
    env = {"KAIBEL_TOKEN": TOKEN} | (env or {})
    with Command("run", rig_file, "--port", 0, env=env, **options) as run:
        run.wait_for(READY)
        with http_client(run.wait_for(r"https?://\S+"), TOKEN, verify=verify) as api:
            yield run, api


def state_when(api, condition):
    def look():
        state = api.get("/api/state").json()
        time.sleep(0 if condition(state) else 0.1)
        return condition(state) and state

    return wait_until(look, 60)


def heat(api, kw):
    """A machine so loaded that the scan stalls trips the rig, as it should; we then reset it."""

    def attempt():
        if (status := api.put("/api/outputs/heater", json={"value": kw}).status_code) == 409:
            api.post("/api/interlocks/reset")
        return status == 200

    wait_until(attempt, 60)


def write_tls_files(certificate, key):
    secret, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=kaibel test")
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = timedelta(days=1)
    draft = x509.CertificateBuilder(name, name, secret.public_key(), 1, now - day, now + day)
    signed = draft.add_extension(address, critical=False).sign(secret, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    certificate.write_bytes(signed.public_bytes(pem))
    key.write_bytes(secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
