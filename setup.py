"""Builds the C library and the command with make, and puts them into the Python package."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

TOOLS = {"make": "build-essential", "g++": "build-essential", "pkg-config": "pkg-config"}


class BuildWithMake(build_py):  # type: ignore[misc]
    def run(self) -> None:
        super().run()
        missing = sorted({package for tool, package in TOOLS.items() if not shutil.which(tool)})
        if missing:
            raise SystemExit(
                f"On Debian or Ubuntu, first: sudo apt-get install {' '.join(missing)}"
            )
        built = Path(os.environ.get("TOMOQR_BUILD", "build/python"))
        if subprocess.run(["make", "-s", f"-j{os.cpu_count()}", f"BUILD={built}"]).returncode:
            raise SystemExit("make failed; the lines above say what is missing")
        package = Path("python" if self.editable_mode else self.build_lib) / "tomoqr"
        for file in [built / "tomoqr", built / "libtomoqr.so", *built.glob("tomoqr-*.so")]:
            subprocess.run(["install", "-s", file, package], check=True)
        shutil.rmtree(package / "licences", ignore_errors=True)
        if "TOMOQR_LICENCES" in os.environ:  # of the libraries that scripts/wheel will add
            shutil.copytree(os.environ["TOMOQR_LICENCES"], package / "licences")


class WheelForAnyPython(bdist_wheel):  # type: ignore[misc]
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class Binary(Distribution):  # type: ignore[misc]
    def has_ext_modules(self) -> bool:
        return True


setup(
    version=re.findall('TQ_VERSION "(.*)"', Path("include/tomoqr.h").read_text())[0],
    distclass=Binary,
    cmdclass={"build_py": BuildWithMake, "bdist_wheel": WheelForAnyPython},
)
