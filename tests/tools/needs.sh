# shellcheck shell=bash
# Sourced at the top of the checkout by the scripts that must work on a fresh Debian 12 or 13.

minutes() {
  printf '%d:%02d' $(($1 / 60)) $(($1 % 60))
}

# Runs a command, and says how long it took.
timed() {
  local start=$SECONDS
  "$@"
  echo "== ${*:1:5} took $(minutes $((SECONDS - start)))"
}

# locked FILE COMMAND...: scripts that run side by side take turns at it.
locked() {
  local file=$1
  shift
  (
    flock 8
    "$@" 8<&-
  ) 8<"$file"
}

# Installs whichever of these Debian packages are missing.
need_packages() {
  local package missing=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  locked /var/lib/dpkg apt_install "${missing[@]}"
}

apt_install() {
  local as_root=()
  echo "Installing $*" >&2
  if ((EUID)); then
    as_root=(sudo)
    if ! command -v sudo >/dev/null; then
      echo "Run this as root first: apt-get install $*" >&2
      exit 2
    fi
  fi
  # One unreachable third-party source fails the update without spoiling Debian's own lists.
  "${as_root[@]}" apt-get update -qq >&2 || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

rust_is_new_enough() {
  local wanted found
  wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
  found=$(cargo --version 2>/dev/null) || return 1
  printf '%s\n' "cargo $wanted" "$found" | sort -CV
}

# Debian's plain rustc is too old: 12 has a newer one under another name, and 13 has rustup.
need_rust() {
  need_packages gcc libc6-dev ca-certificates
  PATH=$PATH:$HOME/.cargo/bin
  rust_is_new_enough && return
  if command -v cargo >/dev/null && cargo --version >&2; then
    echo "This Rust is older than rust-version in Cargo.toml; update it with rustup." >&2
    exit 2
  elif grep -q bookworm /etc/os-release && ! command -v rustup >/dev/null; then
    need_packages cargo-web rustfmt-web rust-web-clippy
  else
    command -v rustup >/dev/null || need_packages rustup
    rustup default stable >&2
  fi
}

# Puts a Python with the drivers and test tools first on the PATH.
need_python() {
  locked tests/requirements.txt install_python "$PWD/target/python"
  PATH=$PWD/target/python/bin:$PATH
}

install_python() {
  local home=$1
  if ! cmp -s tests/requirements.txt "$home/requirements.txt"; then
    python3 -c 'import ensurepip, tomllib' 2>/dev/null || need_packages python3-venv
    python3 -m venv "$home"
    "$home/bin/pip" install -q --disable-pip-version-check -r tests/requirements.txt >&2
    cp tests/requirements.txt "$home/"
  fi
}
