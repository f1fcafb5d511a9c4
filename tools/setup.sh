# Sourced by the commands in tools/. It moves to the package's root, and defines how to get R, R
# packages and a build of splinemsm. Nothing is installed without saying so.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

mkdir -p build/library
export PATH="$PATH:$HOME/.cargo/bin"
export R_LIBS="$PWD/build/library${R_LIBS:+:$R_LIBS}"
# One optimised target directory serves every build and test.
export SPLINEMSM_TARGET_DIR="${SPLINEMSM_TARGET_DIR:-$PWD/build/target}"
export CARGO_TARGET_DIR="$SPLINEMSM_TARGET_DIR"

say() { printf '==> %s\n' "$*"; }

fail() {
  printf 'Error: %s\n' "$*" >&2
  exit 1
}

# Installs Debian packages, or elsewhere fails with the advice in $1.
install_debian() {
  local advice=$1 as_root=""
  shift
  command -v apt-get >/dev/null || fail "$advice"
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || fail "$advice Or, as root: apt-get install $*"
    as_root=sudo
  fi
  say "Installing with apt-get: $*"
  $as_root apt-get update -qq
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" \
    >build/apt.log 2>&1 || fail "apt-get failed; see build/apt.log. $advice"
}

# need_command COMMAND DEBIAN_PACKAGE
need_command() {
  command -v "$1" >/dev/null || install_debian "$1 is needed. Install it and run this again." "$2"
}

missing_r_packages() {
  Rscript -e 'wanted <- commandArgs(TRUE)' \
    -e 'cat(wanted[!nzchar(vapply(wanted, function(p) system.file(package = p), ""))])' "$@"
}

# R, a compiler, what splinemsm imports, and the R packages named.
need_r() {
  command -v cargo >/dev/null || fail "Rust is needed. Install it from https://rustup.rs."
  command -v Rscript >/dev/null ||
    install_debian "R 4.2 or later is needed. Install it from https://www.r-project.org." r-base-dev
  need_command make r-base-dev
  local absent advice
  absent=$(missing_r_packages mgcv generics "$@")
  [ -n "$absent" ] || return 0
  advice="These R packages are needed: $absent. Install them with install.packages()."
  # Debian's packages are only of use to Debian's own R.
  [ "$(R RHOME)" = /usr/lib/R ] || fail "$advice"
  # shellcheck disable=SC2046,SC2086
  install_debian "$advice" $(printf 'r-cran-%s ' $absent | tr '[:upper:]' '[:lower:]')
}

install_package() {
  say "Building splinemsm into build/library (the first time takes a few minutes)"
  R CMD INSTALL --clean --library=build/library . >build/install.log 2>&1 || {
    cat build/install.log >&2
    fail "splinemsm did not build."
  }
}

# R CMD check --as-cran, without the parts that need a network or LaTeX. Fails on a warning.
check_tarball() {
  local status=0 results=build/splinemsm.Rcheck
  _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false \
    R CMD check --as-cran --no-manual --output=build "$1" || status=$?
  grep -h '^\[ FAIL' $results/tests/testthat.Rout* | tail -n 1 |
    awk '{ print "testthat: " $12 " passed, " $3 " failed, " $9 " skipped" }' || true
  [ $status = 0 ] && ! grep -q '^Status:.*WARNING' $results/00check.log ||
    fail "R CMD check found problems; see $results."
  ! grep -q 'checking R code for possible problems.*NOTE' $results/00check.log ||
    fail "R CMD check found problems in the R code; see $results."
}
