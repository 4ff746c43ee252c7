# shellcheck shell=bash
# Sourced by the project's scripts. Each need_* function fetches what is missing into .cache/, without root.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=$root/.cache
mkdir -p "$cache/bin"
export PATH=$PATH:$cache/bin
export PYTHONPATH=$root/localstack

fail() {
  echo "error: $*" >&2
  exit 1
}

have() {
  command -v "$1" >/dev/null
}

# apt with package lists and downloads of its own, so that it changes nothing on the system.
private_apt() {
  apt-get -qq -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)" -o Acquire::Retries=3 \
    -o Dir::State::lists="$cache/apt/lists" -o Dir::Cache="$cache/apt" "$@"
}

# start_fetch PROGRAM URL: readies private_apt, or says where else to get the program.
start_fetch() {
  have apt-get || fail "$1 is not on PATH. Install it with your package manager or from $2, then run this again."
  echo "Fetching $1 from the distribution's packages" >&2
  [[ -z ${apt_is_ready:-} ]] || return 0
  mkdir -p "$cache/apt/lists/partial" "$cache/apt/archives/partial"
  # One broken source need not matter; if it does, the download says so.
  private_apt update || true
  apt_is_ready=1
}

unpack_downloads() {
  local package
  for package in "$cache"/apt/archives/*.deb; do
    dpkg -x "$package" "$cache/packages"
    rm "$package"
  done
}

# need_program PROGRAM URL PACKAGE...: for Go programs, which run without their packages' dependencies.
need_program() {
  local program=$1 url=$2 package
  shift 2
  have "$program" && return
  for package in "$@"; do
    [[ -x $cache/packages/usr/bin/$program ]] && break
    start_fetch "$program" "$url"
    (cd "$cache/apt/archives" && private_apt download "$package") && unpack_downloads
  done
  [[ -x $cache/packages/usr/bin/$program ]] || fail "could not fetch $program. Put it on PATH, from $url."
  ln -sf "../packages/usr/bin/$program" "$cache/bin/$program"
}

need_prometheus_and_alertmanager() {
  local url=https://prometheus.io/download/
  need_program prometheus "$url" prometheus
  # Only Debian puts a prefix on the name.
  if ! have prometheus-alertmanager && have alertmanager; then
    ln -sf "$(command -v alertmanager)" "$cache/bin/prometheus-alertmanager"
  fi
  have prometheus-alertmanager && return
  need_program prometheus-alertmanager "$url" prometheus-alertmanager
  relocate_alertmanager
}

# Debian's Alertmanager cannot start without its templates, and has their installed path compiled in. So our copy gets
# a path of the same length that leads, through a descriptor that its wrapper opens, to where they were unpacked.
relocate_alertmanager() {
  LC_ALL=C sed -i 's|/usr/share/prometheus/alertmanager|/proc/self/fd/9///////////////////|g' \
    "$cache/packages/usr/bin/prometheus-alertmanager"
  rm "$cache/bin/prometheus-alertmanager"
  cat >"$cache/bin/prometheus-alertmanager" <<'WRAPPER'
#!/bin/sh
usr=$(dirname "$0")/../packages/usr
exec "$usr/bin/prometheus-alertmanager" "$@" 9<"$usr/share/prometheus/alertmanager"
WRAPPER
  chmod +x "$cache/bin/prometheus-alertmanager"
}

need_chromium() {
  have chromium && return
  local url=https://www.chromium.org/getting-involved/download-chromium/
  start_fetch chromium "$url"
  private_apt install --yes --download-only --reinstall --no-install-recommends chromium chromium-common ||
    fail "could not fetch chromium. Put it on PATH, from $url."
  unpack_downloads
  cat >"$cache/bin/chromium" <<'WRAPPER'
#!/bin/sh
packages=$(dirname "$0")/../packages
libraries=$packages/usr/lib/$(uname -m)-linux-gnu
export LD_LIBRARY_PATH="$packages/usr/lib/chromium:$libraries:$libraries/pulseaudio:$packages/lib/$(uname -m)-linux-gnu"
# Fontconfig also looks for fonts under XDG_DATA_HOME.
export XDG_DATA_HOME="$packages/usr/share"
[ -d /etc/fonts ] || export FONTCONFIG_PATH="$packages/etc/fonts"
exec "$packages/usr/lib/chromium/chromium" "$@"
WRAPPER
  chmod +x "$cache/bin/chromium"
}

need_kcat() {
  have kcat && return
  local url=https://github.com/edenhill/kcat
  start_fetch kcat "$url"
  private_apt install --yes --download-only --reinstall --no-install-recommends kcat ||
    fail "could not fetch kcat. Put it on PATH, from $url."
  unpack_downloads
  cat >"$cache/bin/kcat" <<'WRAPPER'
#!/bin/sh
packages=$(dirname "$0")/../packages
export LD_LIBRARY_PATH="$packages/usr/lib/$(uname -m)-linux-gnu:$packages/lib/$(uname -m)-linux-gnu"
exec "$packages/usr/bin/kcat" "$@"
WRAPPER
  chmod +x "$cache/bin/kcat"
}

# need_venv NAME REQUIREMENTS...: makes .cache/venv/NAME. It installs the first file, again whenever any of them changes.
need_venv() {
  local venv=$cache/venv/$1 pins
  shift
  pins=$(cd "$root" && cat "$@")
  [[ -f $venv/pins && $(<"$venv/pins") == "$pins" ]] && return
  have python3 || fail "python3 is not on PATH. Install Python 3.11 or later."
  echo "Installing $1" >&2
  python3 -m venv --clear "$venv"
  # Most of these modules are never imported, so compiling them all would take longer than the tests.
  "$venv/bin/pip" install --quiet --no-compile --disable-pip-version-check --requirement "$root/$1"
  echo "$pins" >"$venv/pins"
}

need_node_modules() {
  cmp -s "$root/infra/package-lock.json" "$root/infra/node_modules/.installed" && return
  have npm || fail "npm is not on PATH. Install Node.js 20 or later."
  (cd "$root/infra" && npm ci --no-audit --no-fund --loglevel error)
  cp "$root/infra/package-lock.json" "$root/infra/node_modules/.installed"
}

target_folder() {
  cargo metadata --manifest-path "$root/Cargo.toml" --no-deps --format-version 1 |
    sed 's/.*"target_directory":"\([^"]*\)".*/\1/'
}

# need_binaries CARGO_ARGUMENT...: makes a debug build, unless NIGHTBELL_BIN_DIR already names a folder of binaries.
need_binaries() {
  if [[ -z ${NIGHTBELL_BIN_DIR:-} ]]; then
    have cargo || fail "cargo is not on PATH. Install Rust from https://rustup.rs/."
    (cd "$root" && cargo build --locked "$@")
    NIGHTBELL_BIN_DIR=$(target_folder)/debug
  fi
  export NIGHTBELL_BIN_DIR
}
