"""Supply a C++ compiler and Python's headers, if they are missing. The Makefile runs this.

It tries apt first. Failing that, it installs ziglang into the environment of the Python that runs
it, with commands `c++`, `ar` and `ranlib` beside that Python.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

BIN = Path(sys.executable).parent
ZIGLANG = "ziglang>=0.15,<0.18"


def has_compiler() -> bool:
    path = os.pathsep.join([str(BIN), *os.get_exec_path()])
    return bool(os.environ.get("CXX") or shutil.which("c++", path=path))


def has_headers() -> bool:
    return Path(sysconfig.get_path("include"), "Python.h").exists()


def try_apt(packages: list[str]) -> None:
    """It asks for no password."""
    prefix = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    if not all(map(shutil.which, ["apt-get", *prefix[:1]])):
        return
    print(f"installing {' and '.join(packages)} with apt", flush=True)
    apt = [*prefix, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    subprocess.run([*apt, "update"])
    subprocess.run([*apt, "install", "-y", "--no-install-recommends", *packages])


def install_zig() -> None:
    print("installing ziglang as the C++ compiler; its first build takes minutes", flush=True)
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", ZIGLANG], check=True)
    # The binary itself, since pip's isolated builds cannot import the package.
    zig = shlex.quote(str(Path(sysconfig.get_path("platlib"), "ziglang", "zig")))
    # Unless told otherwise, zig compiles for this very processor.
    for name, words in {"c++": "c++ -mcpu=baseline", "ar": "ar", "ranlib": "ranlib"}.items():
        (BIN / name).write_text(f'#!/bin/sh\nexec {zig} {words} "$@"\n')
        (BIN / name).chmod(0o755)


def main() -> None:
    headers = f"python{sysconfig.get_python_version()}-dev"
    missing = [
        name for name, there in (("g++", has_compiler), (headers, has_headers)) if not there()
    ]
    if missing:
        try_apt(missing)
    if not has_headers():
        sys.exit(
            f"Python's headers are missing, and blockprec's core needs them. Install {headers} "
            "(python3-devel on Fedora), or name another Python with `make PYTHON=...`."
        )
    if not has_compiler():
        install_zig()


if __name__ == "__main__":
    main()
