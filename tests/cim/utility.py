"""Small models in the manner of a utility's own systems: its names, the standard's signs, and no trace of OpenDSS."""

from xml.sax.saxutils import escape

CIM = "http://iec.ch/TC57/CIM100#"
NAMESPACES = (
    f'xmlns:cim="{CIM}" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
    'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
)
OHMS = {"r": 0.6, "x": 0.8}  # of every line
KV, LOAD_KW, LOAD_KVAR = 12.47, 900, 300


class Model:
    """Objects by id, each a class and its fields. A value `#ID` is a reference, and `Class.word` an enumeration."""

    def __init__(self):
        self.objects = {}

    def __getitem__(self, key):
        return self.objects[key][1]

    def add(self, kind, key, **fields):
        self.objects[key] = kind, fields

    def connect(self, kind, key, name, *nodes, **fields):
        self.add(kind, key, **{"name": name, "mRID": f"mrid-{key}", "BaseVoltage": "#base", **fields})
        for number, node in enumerate(nodes, 1):
            self.objects.setdefault(f"node-{node}", ("ConnectivityNode", {"name": node}))
            ends = {"ConductingEquipment": f"#{key}", "ConnectivityNode": f"#node-{node}"}
            self.add("Terminal", f"{key}-{number}", sequenceNumber=number, connected=True, **ends)

    def text(self, profile=None, keep=lambda field: True, identify='rdf:ID="_'):
        lines = ['<?xml version="1.0" encoding="utf-8"?>', f"<rdf:RDF {NAMESPACES}>"]
        if profile:
            lines.append(f"<md:FullModel><md:Model.profile>{profile}</md:Model.profile></md:FullModel>")
        for key, (kind, fields) in self.objects.items():
            lines.append(f'<cim:{kind} {identify}{escape(key)}">')
            lines += [_field(f"cim:{kind}.{field}", value) for field, value in fields.items() if keep(field)]
            lines.append(f"</cim:{kind}>")
        return "\n".join([*lines, "</rdf:RDF>", ""])

    def write(self, folder):
        path = folder / "model.xml"
        path.write_text(self.text(), encoding="utf-8")
        return path


def _field(tag, value):
    if isinstance(value, bool):
        value = str(value).lower()
    if str(value).startswith("#"):
        return f'  <{tag} rdf:resource="#_{escape(value[1:])}"/>'
    if str(value).startswith(("PhaseCode.", "SinglePhaseKind.", "WindingConnection.", "RegulatingControlModeKind.")):
        return f'  <{tag} rdf:resource="{CIM}{value}"/>'
    return f"  <{tag}>{escape(str(value))}</{tag}>"


def two_feeders(cgmes=False):
    """CB North, a line, Rec 12.A, a line and the load; then the open Tie É&W, a line, and CB South."""
    model, power = Model(), 1e-3 if cgmes else 1e3
    model.add("BaseVoltage", "base", name="MV", nominalVoltage=KV if cgmes else KV * 1000)
    if cgmes:
        model.connect("ExternalNetworkInjection", "grid", "Grid", "Main Bus", p=0, q=0, controlEnabled=False)
    else:
        model.connect("EnergySource", "grid", "Grid", "Main Bus", nominalVoltage=KV * 1000, voltageMagnitude=KV * 1000)
    for kind, key, name, *nodes in [
        ("Breaker", "north", "CB North", "Main Bus", "N 1"),
        ("Recloser", "rec", "Rec 12.A", "N 2", "N 3"),
        ("LoadBreakSwitch", "tie", "Tie É&W", "N 4", "S 2"),
        ("Breaker", "south", "CB South", "Main Bus", "S 1"),
    ]:
        model.connect(kind, key, name, *nodes, normalOpen=key == "tie", open=key == "tie", ratedCurrent=630)
    for number, nodes in enumerate([("N 1", "N 2"), ("N 3", "N 4"), ("S 1", "S 2")], 1):
        model.connect("ACLineSegment", f"line{number}", f"Span {number}", *nodes, length=1, bch=0, **OHMS)
    model.connect("EnergyConsumer", "load", "Town Hall", "N 4", p=LOAD_KW * power, q=LOAD_KVAR * power)
    return model


def losses_kw(p_kw=LOAD_KW, q_kvar=LOAD_KVAR, lines=2):
    """The closed form for one constant load behind an impedance."""
    r, x, p, q = OHMS["r"] * lines, OHMS["x"] * lines, p_kw / 1000, q_kvar / 1000
    half = KV**2 / 2 - r * p - x * q
    kv_squared = half + (half**2 - (r**2 + x**2) * (p**2 + q**2)) ** 0.5
    return 1000 * r * (p**2 + q**2) / kv_squared
