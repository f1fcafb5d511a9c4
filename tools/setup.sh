# Sourced by the commands in tools/. It moves to the package's root, and defines how to get R, R
# packages and a build of splinemsm. Nothing is installed without saying so.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

mkdir -p _build/library
export PATH="$PATH:$HOME/.cargo/bin"
export R_LIBS="$PWD/_build/library${R_LIBS:+:$R_LIBS}"
# One optimised target directory serves every build and test.
export SPLINEMSM_TARGET_DIR="${SPLINEMSM_TARGET_DIR:-$PWD/_build/target}"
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
    >_build/apt.log 2>&1 || fail "apt-get failed; see _build/apt.log. $advice"
}

# need_command COMMAND DEBIAN_PACKAGE
need_command() {
  command -v "$1" >/dev/null || install_debian "$1 is needed. Install it and run this again." "$2"
}

# need_conda NAME PACKAGE...: an environment in _build/NAME, from conda-forge.
need_conda() {
  local prefix=$PWD/_build/$1
  shift
  [ ! -e "$prefix/complete" ] || return 0
  command -v micromamba >/dev/null || fail "micromamba is needed: see https://mamba.readthedocs.io."
  say "Installing from conda-forge: $*"
  rm -rf "$prefix"
  micromamba create -y -q -p "$prefix" -c conda-forge "$@" >_build/conda.log 2>&1 ||
    fail "micromamba failed; see _build/conda.log."
  touch "$prefix/complete"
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

# All that R CMD check needs, and the R packages named.
need_check_tools() {
  need_r testthat knitr rmarkdown callr codetools data.table deSolve dplyr expm haven mice msm numDeriv \
    emmeans Epi ggplot2 lme4 lubridate posterior riskRegression sandwich survival tibble units withr "$@"
  need_command pandoc pandoc
  need_command qpdf qpdf
  need_command checkbashisms devscripts
}

install_package() {
  say "Building splinemsm into _build/library (the first time takes a few minutes)"
  R CMD INSTALL --clean --library=_build/library . >_build/install.log 2>&1 || {
    cat _build/install.log >&2
    fail "splinemsm did not build."
  }
}

# Writes src/rust/vendor.tar.xz, from which the package then builds offline.
vendor_crates() {
  say "Vendoring crates"
  rm -rf _build/vendor
  cargo vendor --quiet --locked --versioned-dirs --manifest-path src/rust/Cargo.toml _build/vendor >/dev/null
  Rscript tools/vendor.R _build/vendor
  tar -C _build -cf - vendor | xz -9 >src/rust/vendor.tar.xz
}

# Builds the tarball in a new folder $1, from a copy without the compiled crates, which R would
# otherwise copy too.
build_tarball() {
  rm -rf "$1"
  mkdir -p "$1/splinemsm"
  tar -cf - --exclude=./_build --exclude=./.git --exclude=target . | tar -xf - -C "$1/splinemsm"
  (cd "$1" && R CMD build splinemsm && rm -r splinemsm)
}

# R CMD check --as-cran, without the parts that need a network or LaTeX. Fails on a warning.
check_tarball() {
  local status=0 results=_build/splinemsm.Rcheck
  _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false \
    R CMD check --as-cran --run-donttest --no-manual --output=_build "$@" || status=$?
  grep -h '^\[ FAIL' $results/tests/testthat.Rout* | tail -n 1 |
    awk '{ print "testthat: " $12 " passed, " $3 " failed, " $9 " skipped" }' || true
  [ $status = 0 ] && ! grep -q '^Status:.*WARNING' $results/00check.log ||
    fail "R CMD check found problems; see $results."
  ! grep -q 'checking R code for possible problems.*NOTE' $results/00check.log ||
    fail "R CMD check found problems in the R code; see $results."
}
