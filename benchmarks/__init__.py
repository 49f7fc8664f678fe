# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed, memory and sensitivity, as docs/performance.md and docs/results.md report them."""
