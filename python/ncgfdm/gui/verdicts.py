# SPDX-License-Identifier: GPL-3.0-or-later
"""The analyser's verdicts on a mask, and the choice of how much of it is judged."""

from collections.abc import Callable
from typing import Any

from PyQt5 import QtCore, QtWidgets

from ..analysis.mask import Mask, SpanLike
from . import parts

_WHOLE, _SEEN = "the whole mask", "what is in view"
_BADGES = {
    "met": ("PASS", parts.GOOD),
    "broken": ("FAIL", parts.BAD),
    "none": ("No verdict", parts.UNSURE),
}


class VerdictBar(QtWidgets.QWidget):
    """A badge for each trace, and under them what the verdicts do not cover."""

    def __init__(self, set_span: Callable[[SpanLike], object]) -> None:
        super().__init__()
        self._set_span, self._complaint = set_span, ""
        self._shown_span: SpanLike = None
        self.badges = [parts.Badge()]
        self.span = QtWidgets.QComboBox(editable=True)
        self.span.addItems([_WHOLE, _SEEN])
        self.span.setToolTip("Or type a width such as 8M, or a stretch such as -4M:10M")
        self.span.setMinimumContentsLength(14)
        self.span.activated.connect(lambda _: self._choose())
        self.caveats = QtWidgets.QLabel(wordWrap=True, textFormat=QtCore.Qt.PlainText)
        self._row = parts.row("Judge", self.span, self.badges[0])
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(self._row)
        layout.addWidget(self.caveats)

    def tell(self, mask: Mask | None, reports: dict[str, dict[str, Any]]) -> None:
        """`reports` has those of the traces that are judged."""
        self.setHidden(mask is None)
        if mask and mask.span != self._shown_span:
            self._shown_span = span = mask.span
            words = f"{span[0] / 1e6:g}M:{span[1] / 1e6:g}M" if isinstance(span, tuple) else _SEEN
            self.span.setEditText(words if span else _WHOLE)
        while len(self.badges) < len(reports):
            self.badges.append(parts.Badge())
            self._row.insertWidget(self._row.count() - 1, self.badges[-1])
        for badge in self.badges[len(reports) :]:
            badge.say("", None)
        lines = [self._complaint] if self._complaint else []
        for badge, (label, report) in zip(self.badges, reports.items(), strict=False):
            name, caveat = f"{parts.shortened(label)}: " * (len(reports) > 1), report["mask_caveat"]
            word, colour = _BADGES[report["mask_verdict"]]
            badge.say(name + word + " in part" * (word == "PASS" and bool(caveat)), colour)
            lines += [name + caveat if name else caveat[0].upper() + caveat[1:]] if caveat else []
        self.caveats.setText("\n".join(lines))
        self.caveats.setHidden(not lines)

    def _choose(self) -> None:
        text = self.span.currentText()
        try:
            self._set_span({_WHOLE: "whole", _SEEN: "seen"}.get(text, text))
            self._complaint = ""
        except ValueError as error:
            self._complaint = f"The span is as it was: {error}"
        self.caveats.setText(self._complaint)
        self.caveats.setHidden(not self._complaint)
