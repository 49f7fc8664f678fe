# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages either side of the link. They know a signal's band, and nothing of its frames."""
