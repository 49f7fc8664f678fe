# SPDX-License-Identifier: GPL-3.0-or-later
"""No output lands on an input, by whichever name."""

import os

import pytest
from gnuradio.ncgfdm._common.paths import refuse_overwriting


@pytest.fixture
def kept(tmp_path):
    (tmp_path / "in").write_text("precious")
    (tmp_path / "soft").symlink_to("in")
    (tmp_path / "folder").symlink_to(".")
    os.link(tmp_path / "in", tmp_path / "hard")
    return tmp_path / "in"


@pytest.mark.parametrize("name", ["in", "soft", "hard", "folder/folder/in"])
def test_every_name_of_an_input_is_refused(name, kept):
    with pytest.raises(ValueError, match=r"-o .* would overwrite the input"):
        refuse_overwriting([("-o", kept.parent / name)], [kept])


def test_two_outputs_may_share_a_device_and_no_file(kept):
    null, new = kept / os.devnull, kept.parent / "new"
    refuse_overwriting([("--csv", null), ("--png", null), ("-o", new)], [kept, null])
    with pytest.raises(ValueError, match="the output of --csv"):
        refuse_overwriting([("--csv", new), ("--png", kept.parent / "folder/new")], [kept])
