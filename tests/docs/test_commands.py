"""Types the README and each guide into a shell, against a new service and stand-ins on loopback.

A `text` block is the output of the block before it, where … stands for anything. If it is
introduced with "something like", its numbers may differ too. A `python` block is saved under the
file name in its first line. A block that needs Docker or root follows a `<!-- not run -->`.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.manual import PAGES, ROOT, blocks, title
from tests.support.outside import Outside
from tests.support.servers import clean_environment, write_launcher

TYPED = [page for page in PAGES if page.parent in (ROOT, ROOT / "docs" / "guides")]
END_OF_BLOCK = "=== end of block ==="
OTHER_HOST = re.compile(r"(?<!PUBLIC_URL=https)://(?!127\.0\.0\.1:)")
# The test has started the service already, so `make` only has to know the target. curl is made to
# fail where the service refuses.
PRELUDE = f"""set -eo pipefail
make() {{ grep -q "^$1:" {shlex.quote(str(ROOT / "Makefile"))}; }}
curl() {{ command curl --fail --show-error "$@"; }}
"""


def as_script(page, addresses):
    """The page's commands, and the output that it promises for each block of them."""
    script, promises = PRELUDE, []
    for block in blocks(page):
        text = block.text
        for shown, real in addresses.items():
            text = text.replace(shown, real)
        if "<!-- not run -->" in block.lead_in:
            script += "source .venv/bin/activate\n"  # Such a block may install the command.
            continue
        if block.language == "sh":
            assert not OTHER_HOST.search(text), "the tests stay on loopback"
            script += f"{text}printf '\\n%s\\n' '{END_OF_BLOCK}'\n"
            promises.append("")
        elif block.language == "python":
            name = re.match(r"# (\w+\.py)\n", text)[1]
            script += f"cat > {name} <<'END_OF_FILE'\n{text}END_OF_FILE\n"
        elif block.language == "text":
            promises[-1] = as_pattern(text, "something like" in " ".join(block.lead_in.split()))
    return script, promises


def as_pattern(output, numbers_vary):
    pattern = re.escape(" ".join(output.split())).replace(r"\ …\ ", "…").replace("…", ".*")
    return re.sub(r"\d([\d,]|\\\.)*", r"[\\d,.]+", pattern) if numbers_vary else pattern


def make_checkout(folder):
    """What the pages use of a clone, once `make` has made its environment."""
    programs = folder / ".venv" / "bin"
    programs.mkdir(parents=True)
    write_launcher(programs)
    (programs / "activate").write_text(f'PATH="{programs}:{Path(sys.executable).parent}:$PATH"\n')
    return folder


@pytest.mark.parametrize("page", TYPED, ids=title)
def test_the_commands_work_when_typed_in_order(page, start_service, tmp_path):
    for tool in ("curl", "openssl"):
        shutil.which(tool) or pytest.skip(f"{tool} is not installed")
    with Outside() as outside:
        service = start_service(env=outside.environment)
        script, promises = as_script(page, {"127.0.0.1:8000": f"127.0.0.1:{service.port}"})
        here = {"REDQUEEN_SERVER": service.url, "REDQUEEN_DATA_DIR": str(service.data_dir)}
        shell = subprocess.run(
            ["bash", "-c", script],
            cwd=make_checkout(tmp_path / "checkout"),
            env=clean_environment(**outside.environment, **here, COLUMNS="80", no_proxy="*"),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=180,
        )
    assert shell.returncode == 0, shell.stdout
    assert any(promises)
    for promise, output in zip(promises, shell.stdout.split(END_OF_BLOCK)[:-1], strict=True):
        assert re.search(promise, " ".join(output.split())), output
