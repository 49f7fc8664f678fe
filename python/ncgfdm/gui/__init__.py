# SPDX-License-Identifier: GPL-3.0-or-later
"""The windows, on PyQt5 and pyqtgraph. Nothing else imports those."""

try:
    import PyQt5.QtWidgets  # noqa: F401  # first, so that pyqtgraph takes GNU Radio's Qt
    import pyqtgraph  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the windows need PyQt5 and pyqtgraph ({error}). On Debian: apt install python3-pyqt5 "
        "python3-pyqtgraph"
    ) from None
