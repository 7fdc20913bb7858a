"""Says at the end of a run what was skipped and how to include it; `--no-skips` forbids skips."""

from collections import Counter

import pytest

# By a word of the reason that a test gives.
_REMEDIES = {
    "../shared": "Put the reference data in a folder named shared, beside the checkout.",
    "history": "Fetch the whole history: git fetch --unshallow.",
    "redis-server": "Install Redis: apt install redis-server, or brew install redis.",
    "openssl": "Install OpenSSL: apt install openssl.",
    "Chromium": "Put Chromium on PATH as chromium: apt install chromium.",
    "Node": "Install Node 20.16 or later.",
    "curl": "Install curl: apt install curl.",
}


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail where a tool is missing")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # No tool is missing where a checkout lacks the reference data or its own history.
    is_excused = any(word in str(report.longrepr) for word in ("../shared", "git history"))
    if report.skipped and item.config.option.no_skips and not is_excused:
        report.outcome, report.longrepr = "failed", f"would be skipped: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    terminalreporter.section("skipped, and how to include it" if reasons else "nothing was skipped")
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} skipped: {reason}.")
        for word, remedy in _REMEDIES.items():
            if word in reason:
                terminalreporter.line(f"    {remedy}")
