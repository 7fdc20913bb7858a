import os
import subprocess

from tests.support.servers import write_launcher

# What bash does at a Tab, after the script that `--show-completion` prints.
PRESS_TAB = """
eval "$(redqueen --show-completion)"
COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
$(complete -p redqueen | sed 's/.*-F \\([^ ]*\\).*/\\1/') redqueen
echo "${COMPREPLY[@]}"
"""


def test_bash_completes_commands_flags_and_choices(tmp_path):
    write_launcher(tmp_path)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}

    def complete(line):
        command = ["bash", "-c", PRESS_TAB, "bash", *line.split()]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert complete("redqueen stat") == ["status"]
    assert complete("redqueen serve --red") == ["--redis-url"]
    assert complete("redqueen settings me --policy st") == ["steady"]
