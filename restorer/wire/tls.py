"""The client's side of TLS, for the broker and for field devices."""

import ssl
from pathlib import Path

from restorer.errors import InputError


def client_context(section: str, ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """It verifies the peer against `ca_file` alone, if there is one. `section` names the settings in an error."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{section}.ca_file: {ca_file}: not a readable PEM certificate: {error}") from error
    try:
        if cert_file:
            context.load_cert_chain(cert_file, key_file, password="")  # never prompt
    except OSError as error:
        files = f"{cert_file}, {key_file or 'no key_file'}"
        raise InputError(f"{section}.cert_file: {files}: not a PEM certificate and its plain key: {error}") from error
    return context
