"""Sedentary or active on people left out of training, as a Markdown table: python -m benchmarks.activity"""

import numpy as np
from sklearn.metrics import confusion_matrix

from benchmarks.pulse_score import RECORDINGS
from oxiward_lab.activity.features import read_labelled
from oxiward_lab.activity.model import KINDS, cross_validate


def main():
    data = read_labelled(RECORDINGS / "activity" / "minutes.csv")
    guesses = {'Always "active"': np.zeros(len(data.rows), dtype=bool)}
    guesses |= {kind.upper(): cross_validate(kind, data) for kind in KINDS}
    print(f"{len(data.rows):,} minutes of {len(set(data.subjects))} people, in five folds split by person.\n")
    print("| Classifier | Right | Sedentary minutes found | Active minutes found |\n|---|---|---|---|")
    for title, guessed in guesses.items():
        matrix = confusion_matrix(data.sedentary, guessed, labels=[True, False])
        found = " | ".join(f"{row[index]:,} of {row.sum():,}" for index, row in enumerate(matrix))
        print(f"| {title} | {np.mean(guessed == data.sedentary):.1%} | {found} |")


if __name__ == "__main__":
    main()
