"""Lists what programs can depend on. `python tests/surface.py` adds it to the released list."""

import inspect
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from helpers import BUILD, ROOT, geometry, run, tq

HEADER = ROOT / "include" / "tomoqr.h"
RELEASED = ROOT / "tests" / "fixtures" / "surface.txt"


def c_layout():
    """Each enumerator's value, and each field's offset and size."""
    text = re.sub(r"(?s)/\*.*?\*/", "", HEADER.read_text())
    lines = [
        f'printf("enum {name}=%d\\n", {name});'
        for body in re.findall(r"(?s)enum \w+ {(.*?)}", text)
        for name in re.findall(r"\w+", body)
    ]
    lines += [
        f'printf("{name} {field}@%zu+%zu\\n", offsetof({name}, {field}), '
        f"sizeof(({name}){{0}}.{field}));"
        for name, body in re.findall(r"(?s)struct (\w+) {(.*?)}", text)
        for field in re.findall(r"(\w+)(?:\[\d+\])?[,;]", body)
    ]
    Path("layout.c").write_text(
        f'#include <stdio.h>\n#include "{HEADER}"\nint main(void) {{ {"".join(lines)} }}\n'
    )
    subprocess.run(["gcc", "-aux-info", "prototypes", "layout.c", "-o", "layout"], check=True)
    listed = subprocess.check_output("./layout", text=True)
    return {tuple(line.split()) for line in listed.splitlines()}


def c_functions():
    """Those that the library exports, with the prototypes that c_layout() has left."""
    exported = subprocess.check_output(["nm", "-D", BUILD / "libtomoqr.so"], text=True)
    found = re.findall(r"extern (.*?)(tq_\w+) (\(.*\));", Path("prototypes").read_text())
    return {
        (name, (result + arguments).replace(" ", ""))
        for result, name, arguments in found
        if f" T {name}\n" in exported
    }


def flags():
    commands = re.findall(r"(?m)^  ([a-z]+)  ", run("--help").stdout)
    return {
        (f"{command} takes", f"{flag}={word}" if word.islower() else flag)
        for command in commands
        for flag, value in re.findall(r"(?m)^  (?:-o, )?(--\S+) (\S*)", run(command, "-h").stdout)
        for word in value.split("|")
    }


def keys_of(value, above=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, above)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, v in items for key in {above + name} | keys_of(v, f"{above}{name}.")}


def report_keys():
    geometry(detectors=17, count=16, size=8)
    commands = [
        "simulate --geometry g.ini --slices 2 -o s.npy --truth t.npy",
        "plan --geometry g.ini",
        "factor --geometry g.ini -o F",
        "factor --geometry g.ini -o H --method harmonic",
        "solve F s.npy -o x.npy",
        "recon s.npy --geometry g.ini --method direct --cache C -o y.npy",
        "recon s.npy --geometry g.ini --method lsqr -o z.npy",
        "compare x.npy t.npy",
        "matrix --geometry g.ini -o A.mtx",
        *(f"info {name}" for name in ("g.ini", "s.npy", "A.mtx", "F")),
        f"info {ROOT}/examples/helical-64.ini",
        "verify F",
        "cache --cache C",
        "cache --cache C --clear",
    ]
    return {(f"{c.split()[0]} reports", key) for c in commands for key in keys_of(tq(c))}


def python_names():
    import tomoqr

    public = {name: getattr(tomoqr, name) for name in tomoqr.__all__}
    public |= {
        f"{name}.{member}": getattr(value, member)
        for name, value in public.items()
        if inspect.isclass(value)
        for member in vars(value)
        if not member.startswith("_")
    }
    parameters = {
        name: list(inspect.signature(value).parameters)
        for name, value in public.items()
        if inspect.isfunction(value) or inspect.ismethod(value)
    }
    keywords = tomoqr._options.ReconOptions, tomoqr._options.ProjectOptions, tomoqr._geometry.Keys
    parameters["keywords"] = [name for kind in keywords for name in kind.__annotations__]
    return {("python", name) for name in public} | {
        (f"python {name}", p) for name, names in parameters.items() for p in names
    }


def present():
    """Pairs of a subject and one fact about it. Works in the current directory."""
    return c_layout() | c_functions() | flags() | report_keys() | python_names()


def released():
    lines = (line.split(": ") for line in RELEASED.read_text().splitlines())
    return {(subject, fact) for subject, facts in lines for fact in facts.split()}


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "python"))
    os.environ["TOMOQR_LIBRARY"] = str(BUILD / "libtomoqr.so")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        facts = {}
        for subject, fact in sorted(present() | released()):
            facts.setdefault(subject, []).append(fact)
    RELEASED.write_text("".join(f"{subject}: {' '.join(f)}\n" for subject, f in facts.items()))
