"""Train and replay the published method on the case `paper`, and set its figures beside the paper's.

Run: python benchmarks/paper_profile.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from paper_case import FILES, data_folder, score

# Table I of the paper: F1 of zones 1 to 5 in each case, and the mean of their AUCs.
PUBLISHED = {
    1: ((0.7223, 0.8266, 0.6074, 0.9223, 0.8164), 0.815),
    2: ((0.9175, 0.9465, 0.9179, 0.9523, 0.9617), 0.941),
    3: ((0.9326, 0.9465, 0.9199, 0.9813, 0.9662), 0.951),
}


def zonewatch(command, **flags):
    arguments = [word for name, value in flags.items() for word in (f"--{name}", str(value))]
    subprocess.run([sys.executable, "-m", "trainer", command, *arguments], check=True, stdout=sys.stderr)


def measure(data, scratch):
    iowa, case = data / "data/iowa240", data / "cases/paper"
    zonewatch(
        "train",
        feeder=iowa / "circuit/Master.dss",
        loads=iowa / "loads.csv",
        meters=case / "meters.csv",
        history=case / "history.csv.gz",
        profile="paper",
        out=scratch / "bundle",
    )
    for name in FILES:
        zonewatch("replay", bundle=scratch / "bundle", readings=case / f"{name}.csv.gz", out=scratch / name)
    return score(case, scratch)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        figures = measure(data_folder(), Path(scratch))
    print("F1, ours (the paper's)" + "".join(f"{f'zone {zone}':>13}" for zone in range(1, 6)), end="")
    print(f"{'mean':>13}{'mean AUC':>13}")
    for number, (f1, auc) in PUBLISHED.items():
        ours = [
            *figures.pop(f"case_{number}_f1_by_zone"),
            *(figures.pop(f"case_{number}_{k}") for k in ("f1", "auc")),
        ]
        pairs = zip(ours, (*f1, sum(f1) / len(f1), auc), strict=True)
        print(f"{f'case {number}':22}" + "".join(f"  {mine:.2f} ({theirs:.2f})" for mine, theirs in pairs))
    for name, value in figures.items():
        print(f"{name:34}{value}")


if __name__ == "__main__":
    main()
