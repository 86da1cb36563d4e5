"""A folder takes from another only the modules that the other's docstring lists.

`make lint` checks the direction of imports.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
SOURCES = [
    p for top in ("em_sgas", "bayes_sgas", "comparisons") for p in (ROOT / top).rglob("*.py")
]


def imported_files(source):
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = ROOT.joinpath(*node.module.split("."))
            paths = [module, *(module / alias.name for alias in node.names)]
            yield from (file for path in paths if (file := path.with_suffix(".py")).exists())


def offered_by(folder):
    text = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    return re.findall(r"`(\w+)`", text.partition("Other folders may import")[2])


def test_folders_import_only_what_is_offered():
    crossings = [
        (source, file)
        for source in SOURCES
        for file in imported_files(source)
        if file.parent.parent != ROOT and file.parent not in source.parents
    ]
    assert crossings
    assert [pair for pair in crossings if pair[1].stem not in offered_by(pair[1].parent)] == []


def test_only_the_cache_and_linking_use_numbas_private_names():
    documented = r"numba(\.extending)?$|numba\.(types|core\.event)$|numba\.extending\."
    users = set()
    for source in SOURCES:
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [prefix + alias.name for alias in node.names]
                if any(
                    name.startswith("numba") and not re.match(documented, name) for name in names
                ):
                    users.add(source.stem)
    assert users == {"cache", "linking"}


def test_the_tests_mirror_the_folders():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder).is_dir()] == []
