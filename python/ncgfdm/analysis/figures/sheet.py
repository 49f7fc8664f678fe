# SPDX-License-Identifier: GPL-3.0-or-later
"""A figure together with its numbers."""

import csv
import io
from pathlib import Path

from ..spectrum_plot import new_figure, picture_of, write_file

ORDERS = (2, 4, 6)


class Sheet:
    def __init__(self, name: str, title: str, panels: int = 1) -> None:
        self._name = name
        self.figure = new_figure(8.5 if panels == 1 else 11, 5.6)
        self.figure.suptitle(title)
        self.axes = self.figure.subplots(1, panels, squeeze=False)[0]
        for axes in self.axes:
            axes.grid(alpha=0.3)
        self._rows: list[dict[str, object]] = []

    def record(self, **row: object) -> None:
        self._rows.append(
            {
                name: f"{value:.6g}" if isinstance(value, float) else value
                for name, value in row.items()
            }
        )

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in self.files(folder).items():
            write_file(path, content)

    def files(self, folder: Path) -> dict[Path, bytes]:
        """The picture and the numbers, each by its path."""
        picture, numbers = folder / f"{self._name}.png", io.StringIO()
        writer = csv.DictWriter(numbers, list(self._rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._rows)
        return {
            picture: picture_of(self.figure, picture),
            folder / f"{self._name}.csv": numbers.getvalue().encode(),
        }
