# Run by `configure`: checks the Rust toolchain and writes src/Makevars.

windows <- .Platform$OS.type == "windows"

find_tool <- function(name) {
  home <- Sys.getenv(if (windows) "USERPROFILE" else "HOME")
  by_rustup <- file.path(home, ".cargo", "bin", paste0(name, if (windows) ".exe"))
  found <- Filter(file.exists, c(Sys.which(name), by_rustup))
  if (length(found) == 0) {
    stop(
      "splinemsm needs Rust to build, and `",
      name,
      "` was not found.\n",
      "Install it from https://rustup.rs or your system's packages.",
      call. = FALSE
    )
  }
  found[[1]]
}

cargo <- find_tool("cargo")
rustc <- system2(find_tool("rustc"), "--version", stdout = TRUE)
message("Using ", system2(cargo, "--version", stdout = TRUE), "\nUsing ", rustc)

needed <- sub(".*rustc \\(>= ([0-9.]+)\\).*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements"))
if (numeric_version(sub("^rustc ([0-9.]+).*", "\\1", rustc)) < needed) {
  stop("splinemsm needs rustc ", needed, " or later. Try `rustup update`.", call. = FALSE)
}

# Developers keep compiled crates between builds. pkgload sets DEBUG; the Rust
# code is optimised even then, as it is unusably slow otherwise.
kept_target <- Sys.getenv("SPLINEMSM_TARGET_DIR")
keeps_build <- nzchar(kept_target) || Sys.getenv("DEBUG") == "true"
vendored <- file.exists("src/rust/vendor.tar.xz")
arm <- R.version$arch == "aarch64"

windows_target <- if (arm) "aarch64-pc-windows-gnullvm" else "x86_64-pc-windows-gnu"

# Rust's default on Windows is Microsoft's toolchain, which R cannot link to.
if (windows) {
  libraries <- system2(
    find_tool("rustc"),
    c("--print", "target-libdir", "--target", windows_target),
    stdout = TRUE
  )
  if (!dir.exists(libraries[1])) {
    stop(
      "splinemsm needs Rust's GNU target to link with Rtools. Add it with:\n",
      "  rustup target add ",
      windows_target,
      call. = FALSE
    )
  }
}

# Most of the static library is never called.
link_flags <- switch(
  Sys.info()[["sysname"]],
  Linux = "-Wl,--gc-sections -Wl,--exclude-libs,ALL",
  Windows = "-Wl,--gc-sections",
  Darwin = "-Wl,-dead_strip",
  ""
)

# A developer's build, as by devtools::document() or rextendr::document(), rewrites the R wrappers.
writes_wrappers <- Sys.getenv("DEBUG") == "true" && file.exists("tools/wrappers.R")
wrappers <- "\"$(R_HOME)/bin$(R_ARCH_BIN)/Rscript\" ../tools/wrappers.R $(SHLIB)"

settings <- c(
  LINK_FLAGS = link_flags,
  WRAPPERS = if (writes_wrappers) wrappers else "",
  CARGO_BIN = dirname(cargo),
  TARGET_DIR = if (nzchar(kept_target)) kept_target else "rust/target",
  BUILD_TREE = if (keeps_build) "" else "rust/target",
  CARGO_ENV = if (vendored) "CARGO_HOME=\"$(CURDIR)/.cargo\"" else "",
  CARGO_FLAGS = if (vendored) "--offline" else "",
  WINDOWS_TARGET = windows_target
)

makevars <- if (windows) "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(settings)) {
  lines <- gsub(paste0("@", name, "@"), settings[[name]], lines, fixed = TRUE)
}
writeLines(lines, makevars)
