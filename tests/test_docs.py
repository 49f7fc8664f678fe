# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's code runs, and its links lead somewhere."""

import json
import re
import shlex
import sys
from subprocess import DEVNULL

import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.cli.main import _joined, build_parser

from support.processes import COMMAND, NO_NETWORK, ROOT, finish, start

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need a radio, a peer, a screen, minutes or the user's home. Other tests run them.
ONLY_PARSED = re.compile(
    r"(to|from) (uhd|usrp|hackrf|soapy|zmq)|--live|--trace|doctor|register|figures"
)


def code(page, language):
    return re.findall(rf"(?ms)^ *```{language}\n(.*?)^ *```", page.read_text())


def commands(page):
    return re.findall(r"(?m)^ *(?:\S*/)?ncgfdm (.*)", "".join(code(page, "sh")))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code(page, "python")], ids=lambda page: page.name
)
def test_python(page, tmp_path):
    done = finish(start([sys.executable, "-c", "\n".join(code(page, "python"))], cwd=tmp_path))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
def test_commands(page, tmp_path, rng):
    (tmp_path / "photo.jpg").write_bytes(rng.bytes(100_000))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for line in commands(page):
        words = shlex.split(line, comments=True)
        build_parser().parse_args(_joined(words))
        if not ONLY_PARSED.search(" ".join(words)):
            done = finish(start([*NO_NETWORK, *COMMAND, *words], cwd=tmp_path))
            assert done.returncode == 0, f"{line}: {done.stderr}"


def test_the_recipe_for_video(tmp_path):
    (recipe,) = code(ROOT / "docs/streams.md", "bash")
    script = f'ncgfdm() {{ {shlex.join(COMMAND)} "$@"; }}\n{recipe}'
    done = finish(start(["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, stdin=DEVNULL))
    assert done.returncode == 0, done.stderr
    probe = "ffprobe -v error -count_frames -show_entries stream=nb_read_frames -of json video.ts"
    done = finish(start(probe.split(), cwd=tmp_path))
    assert (json.loads(done.stdout)["streams"][0]["nb_read_frames"], done.stderr) == ("50", "")


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()
    ] == ["index.md"]


def test_the_citation_has_this_version():
    assert f"\nversion: {ncgfdm.__version__}\n" in (ROOT / "CITATION.cff").read_text()
