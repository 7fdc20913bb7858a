"""Compare our links, mentions and tags with those that `@atproto/api` finds in generated texts.

Needs what bluesky-check.py needs. From the project's root:

    .venv/bin/python scripts/facets-check.py [--packages DIR] [--texts N] [--seed N]
"""

# ruff: noqa: RUF001, SIM905

import argparse
import json
import os
import random
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

from redqueen.bluesky.publishing.facets import as_facets, find_spans

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tests.bluesky.real_servers import add_packages_argument, install

DETECT = """
const { RichText } = require("@atproto/api");
const texts = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
console.log(JSON.stringify(texts.map((text) => {
  const rich = new RichText({ text });
  rich.detectFacetsWithoutResolution();
  return rich.facets ?? [];
})));
"""
WORDS = [
    *"the vote is today e.g. 3.14 v1.2 café naïve Straße 日本語 مرحبا हिन्दी a@b.com".split(),
    *"🙂 🇩🇪 👨‍👩‍👧‍👦 👍🏽 ❤️ #️⃣ 1️⃣ 𝒳 e\u0301".split(),
    *"https://example.com http://a.org/x?y=1&z=%20#top https://de.example.org/Köln_(Stadt)".split(),
    *"example.com Example.com example.COM www.bbc.co.uk/news my-site.org a.b.dev:8080/x".split(),
    *"notes.txt main.py HTTPS://A.COM https:// https://🙂.example".split(),
    *"httpbin.org/get ftp://a.com".split(),
    *"@alice.test @Bob.bsky.social @carol @a-b.example.com @x.notatld @alice.test_ @.com".split(),
    *"#tag #Tag2 #2026 #1st #über #日本 ＃全角 #🙂".split(),
    *"#a#b ##x #_ #a_b #it's #a\u200bb # #\ufe0fx".split(),
    *"$AAPL $btc $5 $TOOLONG $A1 US$X".split(),
    *("#" + letter * count for letter, count in [("x", 64), ("x", 65), ("🙂", 32), ("🙂", 33)]),
]
BEFORE = [*[""] * 10, "(", '"', "[", "¿", "🙂"]
AFTER = [*[""] * 10, *".,;:!?)…'’。-", ").", ".)", "...", "!!", "🙂", "'s"]
BETWEEN = [
    *[" "] * 12,
    "\n",
    "\r\n",
    "\t",
    "  ",
    "",
    "\u00a0",
    "\u3000",
    "\u200a",
    "\ufeff",
    "\x85",
]


def generate(rng):
    parts = (BEFORE, WORDS, AFTER, BETWEEN)
    return "".join(rng.choice(part) for _ in range(rng.randint(1, 12)) for part in parts).rstrip(
        " "
    )


def plain(facets):
    return [
        (facet["index"]["byteStart"], facet["index"]["byteEnd"], *field)
        for facet in facets
        for field in facet["features"][0].items()
        if field[0] != "$type"
    ]


def ours(text):
    spans = find_spans(text)
    return plain(as_facets(text, spans, {span.target: span.target for span in spans}))


def is_unusable(facet):
    return facet[2] == "uri" and not re.match(r"https?://[^/]", facet[3])


def as_shown(facets):
    """The app draws nothing for a facet that starts inside another."""
    shown = []
    for facet in facets:
        if not shown or facet[0] >= shown[-1][1]:
            shown.append(facet)
    return shown


def verdict(mine, theirs):
    if mine == theirs:
        return "equal"
    if mine == as_shown(theirs):
        return "equal but for a facet inside another, which we leave out"
    unusable = {facet[0] for facet in theirs if is_unusable(facet)}
    rest = ([f for f in facets if f[0] not in unusable] for facets in (mine, as_shown(theirs)))
    if next(rest) == next(rest):
        return "equal but for a link without a scheme or host, which we repair or leave out"
    return "different"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add_packages_argument(parser)
    parser.add_argument("--texts", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    modules = arguments.packages.resolve() / "node_modules"
    install(modules.parent)
    rng = random.Random(arguments.seed)
    texts = [generate(rng) for _ in range(arguments.texts)]
    found = subprocess.check_output(
        ["node", "-e", DETECT],
        input=json.dumps(texts).encode(),
        env=os.environ | {"NODE_PATH": str(modules)},
    )
    verdicts, facets = Counter(), 0
    for text, theirs in zip(texts, map(plain, json.loads(found)), strict=True):
        facets += len(theirs)
        verdicts[result := verdict(ours(text), theirs)] += 1
        if result == "different":
            print(f"{text!r}\n  ours   {ours(text)}\n  theirs {theirs}")
    print(f"{len(texts)} texts, in which @atproto/api finds {facets} facets:")
    for result, count in verdicts.most_common():
        print(f"{count:>7} {result}")
    sys.exit(1 if verdicts["different"] else 0)


if __name__ == "__main__":
    main()
