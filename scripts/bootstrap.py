"""Run a job in an environment of its own, made on first use. Needs only Python 3.11 or later.

example  the risk report of 20 real stocks; further arguments go to `bayesfc report`
test     the quick tests; further arguments go to pytest, so `test -m slow` runs the others
lowest   the same, with every dependency at the lowest version that pyproject.toml allows
lint     ruff, mypy and the import contracts
docs     the manual as a site, in site/
"""

import argparse
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Tests of one file share their fits, so a file stays with one worker.
PYTEST = ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile", "-m", "not slow"]
# Each job's extra, and its commands.
JOBS = {
    "example": ("example", [["bayesfc", "report", "--example", "skfolio"]]),
    "test": ("test", [PYTEST]),
    "lowest": ("test", [PYTEST]),
    "lint": (
        "test",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
    "docs": ("test", [["mkdocs", "build", "--strict"]]),
}


def lowest_versions() -> list[str]:
    """What users may install, each pinned to its lower bound."""
    import tomllib  # not at the top, so that an older Python gets as far as main's advice

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needed = project["dependencies"] + extras["example"] + extras["distributed"]
    return [requirement.replace(">=", "==") for requirement in needed]


def environment(extra: str, lowest: bool) -> Path:
    """The folder of programs of an environment that matches pyproject.toml."""
    name = "lowest" if lowest else extra
    folder = ROOT / ".venvs" / f"{name}-{sys.version_info.major}.{sys.version_info.minor}"
    programs, stamp = folder / ("Scripts" if os.name == "nt" else "bin"), folder / "installed"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing bayesfc[{extra}] in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        packages = ["--editable", f"{ROOT}[{extra}]", *(lowest_versions() if lowest else [])]
        subprocess.run([programs / "python", *install, *packages], check=True)
        stamp.write_text(wanted)
    return programs


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=JOBS)
    chosen, rest = parser.parse_known_args()
    if sys.version_info < (3, 11):  # noqa: UP036
        parser.error("bayesfc needs Python 3.11 or later; run this script with a newer one.")
    extra, commands = JOBS[chosen.job]
    try:
        programs = environment(extra, lowest=chosen.job == "lowest")
        variables = {**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ.get('PATH', '')}"}
        if PYTEST in commands:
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
