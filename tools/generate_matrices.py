"""Remake the small stored systems in matrices/, or in the folder given."""

import argparse
from pathlib import Path
from typing import Any

import blockprec

SYSTEMS: dict[str, dict[str, Any]] = {
    "cavity-2d": {},
    "cavity-2d-edg": {"method": "edg"},
    "cavity-2d-edg-hdg": {"method": "edg-hdg"},
    "channel-2d": {"problem": "channel"},
    "manufactured-2d": {"problem": "manufactured"},
    "cavity-3d": {"dim": 3},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "matrices"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, options in SYSTEMS.items():
        system, path = blockprec.generate(**options), folder / f"{name}.h5"
        blockprec.save(system, path)
        print(f"{path.name}: {system.description}; {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
