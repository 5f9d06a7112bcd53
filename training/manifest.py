"""Prints the manifest of a folder of recordings, as in docs/training-files.tsv."""

import argparse
import csv
import sys
from pathlib import Path

from audio import EXTENSIONS
from lineage import digest
from material.packages import PACKAGES

COLUMNS = ["file", "sha256", "source", "source_path", "licence", "credit"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder that training/rebuild was given")
    parser.add_argument("origins", type=Path, help="a table with the manifest's columns, such as the last manifest")
    parser.add_argument("work", type=Path, help="the trainer's work folder, which holds Debian's packages")
    args = parser.parse_args()
    with args.origins.open() as table:
        origins = {row["file"]: row for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE)}

    print(*COLUMNS, sep="\t")
    for path in sorted(args.recordings.rglob("*")):
        name = str(path.relative_to(args.recordings))
        if path.suffix.lower() in EXTENSIONS:
            origin = origins.get(name) or sys.exit(f"{args.origins} does not say where {name} is from")
            print(name, digest(path), *(origin[column] for column in COLUMNS[2:]), sep="\t")
    for package in sorted(PACKAGES):
        for path in (args.work / "packages").glob(f"{package}_*.deb"):
            terms = f"see /usr/share/doc/{package}/copyright"
            print(f"packages/{path.name}", digest(path), "Debian 12", package, terms, terms, sep="\t")


if __name__ == "__main__":
    main()
