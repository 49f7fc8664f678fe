# SPDX-License-Identifier: GPL-3.0-or-later
"""The install on this machine: whether it works, and whether GRC can see it."""
