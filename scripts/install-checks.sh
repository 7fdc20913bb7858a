# shellcheck shell=bash disable=SC2154
# What every way of installing RedQueen must be able to do. check-install.sh and check-image.sh
# read this file, and give it a `redqueen` command and the service's $url and $token.

die() { echo "FAILED: $*" >&2; exit 1; }
step() { echo "== $*"; }

# Runs the script again, with stand-ins for Bluesky on loopback and the variables that name them.
if [ -z "${WITH_STAND_INS:-}" ]; then
    [ -x .venv/bin/pytest ] || die "run 'make lint' or 'make test' first: the stand-ins need .venv"
    WITH_STAND_INS=1 exec .venv/bin/python -m tests.support.outside bash "scripts/${0##*/}" "$@"
fi

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

api() { curl -sS --fail-with-body --noproxy '*' -H "Authorization: Bearer $token" "$@"; }

check_pages() {
    local status page
    status=$(curl -s --noproxy '*' -o /dev/null -w '%{http_code}' "$url/v1/broadcasters")
    [ "$status" = 401 ] || die "a request without the token got $status"
    for page in '' static/redqueen.js docs static/swagger-ui-bundle.js; do
        api -o /dev/null "$url/$page" || die "/$page is missing"
    done
}

check_own_events() {
    api -o /dev/null -X PUT -d '{"q": 0.01}' "$url/v1/broadcasters/me"
    api -o /dev/null -d '{"followers": [{"id": "ann", "follows": ["news"]}]}' \
        "$url/v1/broadcasters/me/followers"
    api -o /dev/null -d '{"author": "news"}' "$url/v1/events"
    redqueen alerts me --count 1 --timeout 30 || die "no alert came"
}

check_source() {
    redqueen sources add alice.example --wait || die "the source did not start"
    redqueen settings alice.example --q 0.01 >/dev/null
    redqueen alerts alice.example --count 1 --timeout 30 || die "the source led to no alert"
}

connect_publisher() {
    redqueen drafts connect alice.example --min-gap 0 || die "the publisher did not connect"
}

# Queues a post with this text, and waits until an alert has published it.
check_publishing() {
    redqueen drafts add alice.example "$1"
    for _ in $(seq 30); do
        [[ $(redqueen drafts list alice.example --status published --json) == *"$1"* ]] && return
        sleep 1
    done
    die "the draft was not published: $(redqueen drafts list alice.example)"
}
