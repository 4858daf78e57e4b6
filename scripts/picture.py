"""Draw the README's picture, which is the plot of a run: python scripts/picture.py [DIR]."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
# DEJMPS succeeds a little more often than this, so that the README can compare the two there.
FLOOR = "0.77"


def main(directory: str = "runs/picture") -> None:
    state = str(ROOT / "configs/rho.csv")
    for arguments in (
        ["distill", state, "--curve", "--min-probability", FLOOR, "--out", directory],
        ["plot", directory, "--out", str(ROOT / "figures/trade_off.png")],
    ):
        subprocess.run([sys.executable, "-m", "lochtorch", *arguments], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:2])
