# shellcheck shell=bash
# The Debian 13 that the manual's machine and the stand-in images are both made from. It takes root
# and debootstrap. Sourced at the top of the checkout.
. tests/tools/debian.sh

SYSTEM=$FB_HOME/debian-13
SYSTEM_RUST=$FB_HOME/debian-13-rust

# Shows what a command says only if it fails.
quietly() {
  local said
  said=$("$@" 2>&1) || { tail -n 20 <<<"$said" >&2; return 1; }
}

# In a mount namespace of its own, so that an interruption leaves nothing mounted.
inside() {
  local root=$1
  shift
  quietly unshare --mount --pid --fork --mount-proc="$root/proc" chroot "$root" "$@"
}

# install_packages FOLDER PACKAGE...: without starting their services.
install_packages() {
  local root=$1
  shift
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
  DEBIAN_FRONTEND=noninteractive inside "$root" \
    sh -c 'apt-get update && apt-get install -y --no-install-recommends "$@" && apt-get clean' - "$@"
  rm "$root/usr/sbin/policy-rc.d"
}

make_system() {
  local mirror
  mirror=$(debian_mirror)
  install -D -m 644 /dev/stdin "$SYSTEM/etc/dpkg/dpkg.cfg.d/no-sync" <<<force-unsafe-io
  quietly unshare --mount debootstrap --variant=minbase trixie "$SYSTEM" "$mirror"
  install_packages "$SYSTEM" firebird4.0-server gcc libc6-dev netbase tini
}

# This machine's toolchain, and the crates of Cargo.lock in place of a registry. They are compiled
# here, once, so that each build from the manual compiles only fbaudit. Those builds are not about
# speed, so they optimise nothing but the arithmetic of a login.
make_rust() {
  local root=$SYSTEM_RUST sysroot
  sysroot=$(rustc --print sysroot)
  cp -al "$SYSTEM" "$root"
  rm "$root/.ready"
  mkdir -p "$root"/{opt/rust/bin,.cargo,tmp/empty/src}
  cp -L "$sysroot"/bin/{cargo,rustc} "$root/opt/rust/bin/"
  cp -a "$sysroot/lib" "$root/opt/rust/"
  ln -s /opt/rust/bin/{cargo,rustc} "$root/usr/local/bin/"
  cargo vendor -q --locked "$root/opt/crates" >/dev/null
  cat >"$root/.cargo/config.toml" <<'END'
source.crates-io.replace-with = "local"
source.local.directory = "/opt/crates"
build.build-dir = "/opt/build"

[profile.release]
opt-level = 0
lto = "off"
codegen-units = 16
package.crypto-bigint.opt-level = 1
END
  cp Cargo.{toml,lock} "$root/tmp/empty/"
  touch "$root/tmp/empty/src/lib.rs"
  inside "$root" env -i PATH=/usr/local/bin:/usr/bin HOME=/tmp/empty sh -c 'cd && cargo build --release --locked'
  # Or cargo would take the empty crate for fbaudit.
  rm -rf "$root/tmp/empty" "$root"/opt/build/release/{.fingerprint/,deps/,deps/lib}fbaudit-*
  [[ ! -d $root/opt/build ]] || chmod -R a+rwX "$root/opt/build"
  rust_inputs >"$root/.inputs"
}

rust_inputs() {
  rustc --version
  cat Cargo.{toml,lock} tests/tools/system.sh
}

# Fills $SYSTEM, which has Firebird 4 and a C linker, and $SYSTEM_RUST, which also has Rust. They
# share files: change only a copy.
need_system() {
  need_rust
  need_packages debootstrap debian-archive-keyring
  once "$SYSTEM" make_system
  [[ ! -e $SYSTEM_RUST/.ready ]] || rust_inputs | cmp -s - "$SYSTEM_RUST/.inputs" || rm -f "$SYSTEM_RUST/.ready"
  once "$SYSTEM_RUST" make_rust
}
