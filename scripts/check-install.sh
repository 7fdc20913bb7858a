#!/usr/bin/env bash
# Installs the last commit as a wheel, from its git URL, and as the client alone, each into a new
# environment, and runs each outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/install-checks.sh

repository=git+file://$PWD@$(git rev-parse HEAD)
work=$(mktemp -d)
service=''
trap '[ -z "$service" ] || kill "$service"; wait; rm -rf "$work"' EXIT
cd "$work"

install() {
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet --disable-pip-version-check "$2"
}

redqueen() { "$work/$way/bin/redqueen" "$@" </dev/null; }

step "The client installs alone"
install client "$repository#subdirectory=clients/python"
client/bin/pip list --disable-pip-version-check --format freeze --exclude pip --exclude setuptools |
    paste -s -d ' '
du -sh --exclude 'pip*' --exclude 'setuptools*' --exclude pkg_resources client/lib
! client/bin/python -c 'import redqueen' 2>/dev/null || die "the client brought the service"

client/bin/pip wheel --quiet --disable-pip-version-check --no-deps "$repository"
for way in wheel git; do
    step "Installing the $way"
    if [ $way = wheel ]; then install $way ./redqueen-*.whl; else install $way "$repository"; fi
    port=$(free_port)
    url=http://127.0.0.1:$port token=the-token-of-this-check
    export REDQUEEN_SERVER=$url REDQUEEN_TOKEN=$token
    "$way/bin/redqueen" serve --port "$port" --data-dir "$way/data" &
    service=$!
    api -o /dev/null --retry 60 --retry-delay 1 --retry-connrefused "$url/readyz" 2>/dev/null

    step "It serves its pages, and runs the main job, a source and a publisher"
    check_pages
    check_own_events
    check_source
    connect_publisher
    check_publishing "Published from the $way"

    step "Both copies of the client reach it"
    for python in {client,$way}/bin/python; do
        $python -c 'import sys, redqueen_client
assert redqueen_client.Client(*sys.argv[1:]).ranks("me").ranks == {"ann": 1}' "$url" "$token"
    done
    kill "$service" && wait "$service"
    service=''
done

echo "The wheel, the git URL and the client work."
