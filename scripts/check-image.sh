#!/usr/bin/env bash
# Builds the Dockerfile with buildah and runs the image. Needs no container engine or registry.
#
#   sudo scripts/check-image.sh                 on a base made from this machine's Debian mirror
#   sudo ROOTFS=DIR scripts/check-image.sh      the same, keeping the base in DIR for next time
#   sudo BASE=IMAGE scripts/check-image.sh      on a base that buildah can pull
# shellcheck disable=SC2016  # apt and the container's shell expand what is in single quotes.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/install-checks.sh

[ "$(id -u)" = 0 ] || die "run this as root"
for tool in buildah curl python3 redis-server redis-cli; do
    command -v "$tool" >/dev/null || die "$tool is not installed"
done

work=$(mktemp -d)
chmod 755 "$work"
runner='' redis='' redis_url=''
export BUILDAH_ISOLATION=chroot
buildah=(buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run")

clean_up() {
    local status=$?
    [ -z "$runner" ] || stop_service || true
    [ -z "$redis" ] || { kill "$redis" && wait "$redis"; } || true
    [ "$status" = 0 ] || cat "$work/service.log" 2>/dev/null || true
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT

make_base() {
    local rootfs=${ROOTFS:-$work/rootfs} mirror suite container
    if [ ! -x "$rootfs/usr/bin/python" ]; then
        command -v debootstrap >/dev/null || die "debootstrap is not installed"
        read -r mirror suite < <(apt-get indextargets --format '$(REPO_URI) $(CODENAME)' \
            'Origin: Debian' 'Label: Debian' | sort -k2) ||
            die "apt knows no Debian mirror: run apt-get update, or set BASE"
        debootstrap --variant=minbase \
            --include=python3,python3-venv,python-is-python3,ca-certificates \
            "$suite" "$rootfs" "$mirror" >"$work/debootstrap.log" ||
            die "debootstrap: $(tail -n 3 "$work/debootstrap.log")"
    fi
    rm -f "$rootfs"/var/cache/apt/archives/*.deb "$rootfs"/var/lib/apt/lists/*_*
    container=$("${buildah[@]}" from scratch)
    "${buildah[@]}" add --quiet "$container" "$rootfs" /
    "${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    "${buildah[@]}" commit --quiet --rm --format docker "$container" "$BASE" >/dev/null
}

# Prints the words at a path of the image's configuration, each ended by NUL.
image_config() {
    "${buildah[@]}" inspect --type image redqueen | python3 -c '
import json, sys
value = json.load(sys.stdin)["Docker"]["config"]
for key in sys.argv[1:]:
    value = value[key]
print(*value, sep="\0", end="\0")' "$@"
}

# buildah shares this machine's network, so the service gets a free port on loopback.
in_container() {
    local name variables=()
    for name in "${!REDQUEEN_@}"; do variables+=(--env "$name=${!name}"); done
    "${buildah[@]}" run "${variables[@]}" --env REDQUEEN_HOST=127.0.0.1 \
        --env "REDQUEEN_PORT=$port" --env "REDQUEEN_SERVER=$url" --env "REDQUEEN_TOKEN=$token" \
        --env "REDQUEEN_REDIS_URL=$redis_url" "$container" -- "$@" </dev/null
}

redqueen() { in_container redqueen "$@"; }

start_service() {
    in_container sh -c 'echo $$ >/data/check.pid && exec "$@"' sh "${entrypoint[@]}" "${cmd[@]}" \
        >>"$work/service.log" 2>&1 &
    runner=$!
    for _ in $(seq 60); do
        in_container "${health[@]:1}" 2>/dev/null && return
        kill -0 "$runner" 2>/dev/null || die "the service exited"
        sleep 1
    done
    die "the health check never passed"
}

stop_service() {
    local stopping=$runner
    runner=
    in_container sh -c 'kill -TERM "$(cat /data/check.pid)"' || return
    wait "$stopping" || [ $? = 143 ]
}

if [ -z "${BASE:-}" ]; then
    step "Making a base image"
    BASE=localhost/redqueen-base
    make_base
fi

step "Building"
# pip in the build trusts what this machine trusts. The mounts leave nothing in the image.
mounts=()
for file in /etc/ssl/certs/ca-certificates.crt /etc/pip.conf; do
    [ ! -f "$file" ] || mounts+=(--volume "$file:$file:ro")
done
# The OCI format has no place for a health check.
"${buildah[@]}" build --format docker --build-arg "BASE=$BASE" "${mounts[@]}" --tag redqueen . \
    >"$work/build.log" 2>&1 || die "the build: $(tail -n 20 "$work/build.log")"
"${buildah[@]}" images --format '{{.Name}} {{.Size}}'

mapfile -d '' entrypoint < <(image_config Entrypoint)
mapfile -d '' cmd < <(image_config Cmd)
mapfile -d '' health < <(image_config Healthcheck Test)
container=$("${buildah[@]}" from --pull-never redqueen)
port=$(free_port)
url=http://127.0.0.1:$port
token=$(python3 -c 'import secrets; print(secrets.token_hex(16))')

step "It is not root, and is unhealthy while nothing serves"
in_container sh -c 'id -u | grep -x 10001' || die "the image does not run as its own user"
! in_container "${health[@]:1}" 2>/dev/null || die "the health check passed with no service"

step "It serves alone, on the embedded store, and wants its token"
start_service
check_pages

step "It runs the main job, a source and a publisher"
check_own_events
check_source
connect_publisher
check_publishing "Published from the image"

step "It stops on SIGTERM, and the volume keeps its state and its secret key"
stop_service || die "the service did not stop cleanly"
start_service
[[ $(api "$url/v1/broadcasters/me/ranks") == *'"ann":1'* ]] || die "the ranks were lost"
check_publishing "Published after a restart"
stop_service

step "It serves on a separate Redis, as under Compose"
redis_port=$(free_port)
redis-server --bind 127.0.0.1 --port "$redis_port" --dir "$work" --appendonly yes \
    --appendfsync always --maxmemory-policy noeviction >"$work/redis.log" &
redis=$!
redis_url=redis://127.0.0.1:$redis_port/0
entrypoint=(serve-with-kept-key) cmd=()
in_container rm /data/secret.key
start_service
check_own_events
[ "$(redis-cli -p "$redis_port" dbsize)" -gt 0 ] || die "the service did not use that Redis"
check_source
connect_publisher

step "The key that Compose's entry point made still opens the login after a restart"
stop_service || die "the service did not stop cleanly"
start_service
check_publishing "Published as under Compose"

echo "The image works."
