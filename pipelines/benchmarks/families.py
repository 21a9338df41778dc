"""Judge each family of simulated programs by a general model that was built without it."""

import argparse

import numpy as np

from pipelines.general_model import examples, fit, judged, read_recipe, training_rows
from tqml.simulation import FAMILIES

_FIRST_TEST_DESIGN = 100_000  # far from the designs that any recipe builds on


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES, help="default: all")
    parser.add_argument("--designs", type=int, help="joints to build on; default: the recipe's")
    parser.add_argument("--test-designs", type=int, default=100, help="joints of each family")
    given = parser.parse_args()
    recipe = read_recipe()
    recipe["designs"] = given.designs or recipe["designs"]
    rows = list(training_rows(recipe))
    total = np.zeros((2, 2))
    print("| Left out (simulated) | Good runs flagged | Defects caught |\n|---|---|---|")
    for family in given.families:
        model = fit(recipe, (row for row in rows if family not in row.families))
        first = _FIRST_TEST_DESIGN + FAMILIES.index(family) * given.test_designs
        counts = np.zeros((2, 2))  # good or defective, passed or flagged
        for example in examples(recipe, range(first, first + given.test_designs), (family,)):
            is_flagged = bool(judged(example, model).findings)
            counts[int(bool(example.truth.defect)), int(is_flagged)] += 1
        total += counts
        print(_line(f"`{family}`", counts), flush=True)
    print(_line("All", total))


def _line(title: str, counts: np.ndarray) -> str:
    cells = (f"{100 * row[1] / max(row.sum(), 1):.1f} % of {row.sum():,.0f}" for row in counts)
    return f"| {title} | {' | '.join(cells)} |"


if __name__ == "__main__":
    main()
