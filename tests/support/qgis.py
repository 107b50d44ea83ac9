"""Debian's QGIS, headless, with a scratch profile."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.needs import ROOT, program

SYSTEM_PYTHON = Path("/usr/bin/python3")
PLUGIN = "emgrid_qgis"


class Qgis:
    def __init__(self, home):
        if not Path("/usr/lib/python3/dist-packages/qgis").exists():
            pytest.skip("needs Debian's python3-qgis")
        self.profile = home / "profiles" / "default"
        self._home = home
        self.environment = {
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "QGIS_CUSTOM_CONFIG_PATH": str(home),
            "QT_QPA_PLATFORM": "offscreen",
            "PROJ_NETWORK": "OFF",
            "LANG": "C.UTF-8",
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONDONTWRITEBYTECODE": "1",
            # Embedded Python finds its library through PATH, so the system's comes first.
            "PATH": os.pathsep.join(["/usr/bin", "/bin", str(Path(sys.executable).parent)]),
        }

    def install_plugin(self, command=""):
        archive = self._home / "plugin.zip"
        subprocess.run([sys.executable, ROOT / "scripts/build_plugin.py", archive], check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(self.profile / "python" / "plugins")
        (self.profile / "QGIS").mkdir(exist_ok=True)
        (self.profile / "QGIS" / "QGIS3.ini").write_text(
            f"[PythonPlugins]\n{PLUGIN}=true\n[Processing]\nConfiguration\\EMGRID_COMMAND={command}\n"
        )

    def run_process(self, name, **parameters):
        # Debian 12 wraps the program in a script that adds an option which only the desktop accepts.
        process = shutil.which("qgis_process.bin") or program("qgis_process")
        return self._run(process, "run", name, "--", *(f"{key}={value}" for key, value in parameters.items()))

    def run_toolbox(self, name, *runs):
        """Run an algorithm with each set of parameters, in one session."""
        return self.probe("run_toolbox", name, json.dumps(runs, default=str))

    def probe(self, task, *arguments):
        """What a function of qgis_probe.py returns under QGIS's own Python."""
        done = self._run(SYSTEM_PYTHON, "-P", Path(__file__).with_name("qgis_probe.py"), task, *arguments)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    def _run(self, *arguments):
        return subprocess.run(
            arguments, env=self.environment, cwd=self._home, capture_output=True, text=True, timeout=240
        )
