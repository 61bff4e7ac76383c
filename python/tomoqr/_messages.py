"""The library names the command's flags. A caller in Python knows them as keywords."""

import re

from ._library import WORDS

SWITCHES = {"force", "raw", "rings", "as_is", "strict", "nonnegative", "exact_rays"}
FLAG = re.compile(r"(?<![\w/.-])--([a-z]+(?:-[a-z]+)*)( [\w-]+)?")


def as_keyword(match: re.Match[str]) -> str:
    name, after = match[1].replace("-", "_"), match[2] or ""
    words = [*WORDS.get(name, "").split(), "auto"]
    if name in SWITCHES:
        return f"{name}=True{after}"
    if name == "matrix":
        return f"a matrix{after}"
    name = "lam" if name == "lambda" else name
    if after[1:] in words:
        return f"{name}={after[1:]!r}"
    return f"{name}={after[1:]}" if after[1:].isdigit() else f"`{name}`{after}"


def decoded(message: bytes) -> str:
    try:
        return message.decode()
    except UnicodeDecodeError:  # a file's name
        return message.decode("latin-1")


def for_python(message: bytes) -> str:
    """Commands between backquotes are for a shell, and stay as they are."""
    parts = decoded(message).split("`")
    parts[::2] = [FLAG.sub(as_keyword, part) for part in parts[::2]]
    return "`".join(parts)
