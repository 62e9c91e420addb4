from dataclasses import dataclass
@dataclass(frozen=True)
class Nodes:
    sample: int = 300
    fill: float = 0.4
    alike: float = 2 / 3
    largest: int = 12
NODES=Nodes()
