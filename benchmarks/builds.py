"""This checkout, and the first release as git has it, so that a benchmark can run both in turn."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).parents[1]
RELEASE_COMMIT = "9afd491"


class Build(NamedTuple):
    """A source tree. Python imports ecgmon from it when it is the working directory."""

    name: str
    folder: Path

    def compile(self) -> None:
        """Fill its cache of kernels, and make sure that it is the one that gets imported."""
        script = "import ecgmon.stream.engine as e; e.warm_up(); print(e.__file__)"
        imported = subprocess.check_output([sys.executable, "-c", script], cwd=self.folder)
        assert imported.decode().startswith(str(self.folder / "ecgmon")), imported


THIS_BUILD = Build("this build", CHECKOUT)


def release() -> Build:
    """It is kept under `build/`, so that its kernels are compiled only once."""
    folder = CHECKOUT / "build" / f"release-{RELEASE_COMMIT}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return Build("release", folder)


def both_builds() -> list[Build]:
    """The release and this build, ready to run."""
    builds = [release(), THIS_BUILD]
    for build in builds:
        build.compile()
    return builds
