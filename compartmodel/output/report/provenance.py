"""What it takes to get the same result again: the command, the settings, the files and the versions."""

import hashlib
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from compartmodel.core.files import decode_text
from compartmodel.loading.blueprint import Blueprint
from compartmodel.loading.sources import SUFFIX
from compartmodel.output.document import Block, Code, Facts, Section, TableCell, Tabular
from compartmodel.output.invocation import Invocation
from compartmodel.output.report.blocks import aside

PACKAGES = ("compartmodel", "numpy", "numba", "llvmlite", "sympy", "scipy", "pandas", "matplotlib")
LONGEST_TEXT = 200_000  # characters


def provenance(
    invocation: Invocation,
    blueprints: Sequence[Blueprint],
    settings: Sequence[tuple[str, str]],
    notes: Sequence[Block],
) -> Section:
    blocks: list[Block] = [Code(invocation.command)] if invocation.command else []
    blocks += notes
    versions = ", ".join([*map(_version, PACKAGES), f"Python {platform.python_version()}"])
    system = f"{platform.system()} {platform.machine()}"
    blocks.append(Facts([*settings, ("Versions", versions), ("System", system)]))
    # Files are named without their folders, which tell a reader nothing but where the author keeps things.
    digests = [(Path(name).name, digest) for name in invocation.files if (digest := _file_digest(Path(name)))]
    texts: list[tuple[str, str]] = []
    for blueprint in blueprints:
        texts.append((Path(blueprint.source.name).name.strip("<>"), blueprint.checked.text))
        for name, content in blueprint.source.files.items():
            if Path(name).suffix == SUFFIX:
                texts.append((Path(name).name, decode_text(content, name)))
            else:
                digests.append((Path(name).name, hashlib.sha256(content).hexdigest()))
    if digests:
        rows = [(name, TableCell(digest, style="digest")) for name, digest in dict.fromkeys(digests)]
        blocks.append(Tabular(["File read", "SHA-256"], rows))
    for name, text in dict.fromkeys(texts):
        shown: list[Block] = [Code(text[:LONGEST_TEXT])]
        if len(text) > LONGEST_TEXT:
            shown.append(aside(f"These are the first {LONGEST_TEXT:,} of its {len(text):,} characters."))
        blocks.append(Section(f"The text of {name}" if name != "model" else "The model's text", shown))
    return Section("To reproduce this", blocks)


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} (not installed as a package)"


def _file_digest(path: Path) -> str | None:
    """None for what cannot be read a second time, such as a pipe."""
    try:
        if not path.expanduser().is_file():
            return None
        with path.expanduser().open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None
