"""Small OpenDSS models, written in the test that uses them."""

from pathlib import Path

from gridmend.grid.network import Network
from gridmend.importers.pipeline import Choices, import_network

#: A stiff 12.47 kV source at bus s, and a line code of 0.3 + j0.4 ohm/km with no coupling between phases.
HEAD = """
Clear
New Circuit.test bus1=s basekv=12.47 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001
New Linecode.oh nphases=3 r1=0.3 x1=0.4 r0=0.3 x0=0.4 c1=0 c0=0 units=km normamps=300
New Linecode.one nphases=1 rmatrix=[0.3] xmatrix=[0.4] cmatrix=[0] units=km normamps=100
"""


def line(name: str, one: str, other: str, km: float = 1, more: str = "") -> str:
    code = "one" if one.count(".") == 1 else "oh"
    return f"New Line.{name} bus1={one} bus2={other} linecode={code} length={km} units=km {more}\n"


def load(bus: str, kw: float = 100, kvar: float = 0) -> str:
    rating = "phases=1 kv=7.2" if "." in bus else "kv=12.47"
    return f"New Load.at_{bus.replace('.', '_')} bus1={bus} {rating} kw={kw} kvar={kvar} vminpu=0.6\n"


CHAIN = line("l1", "s", "a") + line("l2", "a", "b") + line("l3", "b", "c") + load("c")


def write(path: Path, text: str, encoding: str = "utf-8") -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def imported(folder: Path, body: str, head: str = HEAD, **tables: str) -> tuple[Network, str]:
    """The network and the text of its report. Each keyword is an option of the import, with its table's text."""
    choices = Choices(**{name: write(folder / f"{name}.table", text) for name, text in tables.items()})
    network, report = import_network(write(folder / "master.dss", head + body), choices)
    return network, "\n".join(report.lines())
