"""Reads the files of a CIM model, and tells a CGMES model from a distribution model."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from restorer.errors import InputError
from restorer.formats.cim.distribution.commands import write_script
from restorer.formats.cim.distribution.script import Script
from restorer.formats.cim.document import Document, Object
from restorer.formats.cim.files import xml_texts
from restorer.garbage_collection import no_collection

_CGMES_PROFILE = re.compile(r"entsoe\.eu/|-EU/|/LTDS/")
# CGMES grew from the profile 61970-452, which distribution models may name too.
_WITH_PHASES = ("ACLineSegmentPhase", "EnergyConsumerPhase", "TransformerTank", "PerLengthPhaseImpedance")
_last: dict[bytes, Script] = {}  # by content: each power-flow engine needs the script again


@dataclass(frozen=True)
class Cgmes:
    document: Document
    profiles: str  # the addresses that its headers give
    boundary: set[Object]  # what its boundary files hold


@no_collection()
def read_model(path: Path) -> Script | Cgmes:
    texts, digest = list(xml_texts(path)), hashlib.sha256()
    if not texts:
        raise InputError(f"{path}: holds no .xml or .rdf file")
    for _, text in texts:
        digest.update(text.encode(errors="replace"))
    if script := _last.get(digest.digest()):
        return script
    document, profiles, boundary = Document(), "", set[Object]()
    for place, text in texts:
        objects = document.add(place, text)
        own = " ".join(profile for each in objects if each.kind == "FullModel" for profile in each.values("profile"))
        profiles += f" {own}"
        boundary.update(objects if "Boundary" in own else ())
    if _CGMES_PROFILE.search(profiles) or ("/61970-452/" in profiles and not document.all(*_WITH_PHASES)):
        return Cgmes(document, profiles, boundary)
    script = write_script(document, str(path))
    _last.clear()
    _last[digest.digest()] = script
    return script
