"""Mosquitto, as `deploy/make-site.sh` sets it up."""

import getpass
import subprocess

from restorer.settings import Settings, load_settings
from tests.support.brokers import Mosquitto, program
from tests.support.processes import ROOT

DEPLOY = ROOT / "deploy"


def make_site(*arguments, check=True):
    program("openssl"), program("mosquitto_passwd")
    return subprocess.run([DEPLOY / "make-site.sh", *map(str, arguments)], check=check, capture_output=True, text=True)


class Site(Mosquitto):
    def __init__(self, folder, *options):
        super().__init__(folder)
        make_site("--port", self.port, *options, folder)
        self.folder, self.config = folder, folder / "broker" / "mosquitto.conf"
        with self.config.open("a") as config:  # started by root, it would turn into a user who cannot read the keys
            config.write(f"user {getpass.getuser()}\n")

    def file(self, role):
        return self.folder / role / "restorer.toml"

    def login(self, role, **changes):
        return load_settings(Settings, self.file(role)).broker.model_copy(update=changes)
