"""Run the example, the tests or the linters in an environment of their own, made on first use.

Needs only Python 3.11 or later. Further arguments go to `bayesfc report` or to pytest.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Each job's extra, and its commands.
JOBS = {
    "example": ("example", [["bayesfc", "report", "--example", "skfolio"]]),
    "test": ("test", [["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]]),
    "lint": (
        "test",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
}


def environment(extra: str) -> Path:
    """The folder of programs of an environment that matches pyproject.toml."""
    folder = ROOT / ".venvs" / f"{extra}-{sys.version_info.major}.{sys.version_info.minor}"
    programs, stamp = folder / ("Scripts" if os.name == "nt" else "bin"), folder / "installed"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing bayesfc[{extra}] in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
        subprocess.run([programs / "python", *install, f"{ROOT}[{extra}]"], check=True)
        stamp.write_text(wanted)
    return programs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    chosen, rest = parser.parse_known_args()
    if sys.version_info < (3, 11):  # noqa: UP036
        parser.error("bayesfc needs Python 3.11 or later; run this script with a newer one.")
    extra, commands = JOBS[chosen.job]
    try:
        programs = environment(extra)
        variables = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ.get('PATH', '')}"}
        if chosen.job == "test":
            variables.setdefault("BAYESFC_CACHE", str(programs.parent / "compiled"))
            variables.setdefault("OPENBLAS_NUM_THREADS", "1")
        folder = None if chosen.job == "example" else ROOT
        for program, *arguments in commands:
            command = [str(programs / program), *arguments, *rest]
            subprocess.run(command, check=True, cwd=folder, env=variables)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
