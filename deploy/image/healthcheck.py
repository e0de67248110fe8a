"""Exit 0 if the sensor in this container answers. It finds it by the SENSORD_* variables."""

import http.client
import os
import ssl
import sys

host, _, port = os.environ["SENSORD_LISTEN"].rpartition(":")
host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
connection = http.client.HTTPConnection(host, int(port), timeout=5)
if os.environ.get("SENSORD_TLS_CERT"):
    # The certificate is for another name, and the probe neither sends nor gets a secret.
    unverified = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE
    connection = http.client.HTTPSConnection(host, int(port), timeout=5, context=unverified)
try:
    connection.request("GET", "/healthz")
    sys.exit(connection.getresponse().status != 200)
except OSError as error:
    sys.exit(str(error))
