# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks. They handle buffers, tags and messages, and nothing else."""
