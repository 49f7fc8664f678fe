# SPDX-License-Identifier: GPL-3.0-or-later
from support.bench import bench, open_bench  # noqa: F401
