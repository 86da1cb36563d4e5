"""Run the studies, store their summaries, and fill the manual: ``make results``."""

import argparse
import importlib.util
import shutil
from pathlib import Path

from comparisons.studies import STUDIES
from comparisons.studies.mclust import has_mclust
from comparisons.studies.runner import run_named
from comparisons.studies.summary import FILE, read_summary
from em_sgas import __version__
from tools.fill import ROOT, STORED, fill

_WORK = ROOT / "build/results" / __version__
_ON_OTHER_TABLES, _WITH_MCLUST = ("tables", "convergence"), ("tables", "speed")
_QUICK = ("tables",)  # its full form takes hours on a wide table


def refresh(name: str, folders: list[Path], work: Path = _WORK, stored: Path = STORED) -> str:
    """Run or resume one study, and store its summary. Returns what was done."""
    kept, out, data = stored / f"{name}.json", work / name, None
    if name in _WITH_MCLUST and not has_mclust():
        return "kept as stored, as R's package mclust is not installed"
    if name == "speed" and importlib.util.find_spec("studenttmixture") is None:
        return 'kept as stored, as its peer is not installed: pip install ".[peers]"'
    if name in _ON_OTHER_TABLES:
        found = {path.stem: path for folder in folders for path in folder.glob("*.csv")}
        needed = read_summary(kept).about["data"] if kept.exists() else list(found)
        if (absent := sorted(set(needed) - set(found))) or not needed:
            return f"kept as stored, as TABLES lacks {len(absent)} table(s): {', '.join(absent)}"
        (data := work / f"{name}-data").mkdir(parents=True, exist_ok=True)
        for table in needed:
            shutil.copyfile(found[table], data / f"{table}.csv")
    if name != "speed" or not (out / FILE).exists():  # which alone would start afresh
        run_named(name, name in _QUICK, 0, out, False, -1, data=data)
    shutil.copyfile(out / FILE, kept)
    return f"stored; its report is in {out}"


def main() -> None:
    """Refresh the studies that are named, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--tables", nargs="*", type=Path, default=[], help="folders of CSV files")
    given = parser.parse_args()
    if unknown := set(given.studies) - set(STUDIES):
        parser.error(f"there is no study {min(unknown)!r}; choose from {', '.join(STUDIES)}")
    for name in given.studies:
        print(f"{name}: {refresh(name, given.tables)}", flush=True)
    fill()


if __name__ == "__main__":
    main()
