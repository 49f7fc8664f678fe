# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from PyQt5 import QtWidgets

from support import flowgraphs as fg


@pytest.fixture(scope="session")
def application():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(
        ["test", "-platform", "offscreen"]
    )


@pytest.fixture
def eventually(application):
    return lambda condition: fg.wait_until(lambda: application.processEvents() or condition())
