# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, radios and ZeroMQ as the ends of a flowgraph."""
