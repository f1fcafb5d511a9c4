# Slims the vendored crates in the folder given, checks their minimum rustc against ours, and
# rewrites inst/AUTHORS. Run through `tools/release`.

folder <- commandArgs(trailingOnly = TRUE)[1]
cargo <- function(...) {
  system2("cargo", c(..., "--locked", "--manifest-path", "src/rust/Cargo.toml"), stdout = TRUE)
}
crates <- jsonlite::fromJSON(cargo("metadata", "--format-version", "1"))$packages
crates <- crates[!is.na(crates$source), ]

declared <- sub(
  ".*rustc \\(>= ([0-9.]+)\\).*",
  "\\1",
  read.dcf("DESCRIPTION", "SystemRequirements")
)
needs <- numeric_version(ifelse(is.na(crates$rust_version), "1.0", crates$rust_version))
too_new <- needs > paste0(declared, ".0")
if (any(too_new)) {
  stop("These crates need a later rustc than ", declared, ": ", toString(crates$name[too_new]))
}

# Cargo wants every locked crate to be there, but builds only these.
built <- sub(
  "^(\\S+) v(\\S+).*",
  "\\1-\\2",
  cargo("tree", "--edges", "normal,build", "--target", "all", "--prefix", "none")
)
for (crate in list.files(folder, full.names = TRUE)) {
  unlink(
    file.path(crate, c("tests", "benches", "examples", "book", ".github", "Cargo.lock")),
    recursive = TRUE
  )
  if (!basename(crate) %in% built) {
    file.create(list.files(crate, "[.]rs$", recursive = TRUE, full.names = TRUE))
  }
  checksums <- file.path(crate, ".cargo-checksum.json")
  writeLines(
    sprintf('{"files":{},"package":"%s"}', jsonlite::fromJSON(checksums)$package),
    checksums
  )
}

authors <- vapply(crates$authors, function(names) toString(sub(" *<.*", "", names)), "")
authors <- ifelse(nzchar(authors), authors, paste("the", crates$name, "developers"))
writeLines(
  con = "inst/AUTHORS",
  c(
    "The data set IDM_cav is derived from `cav` in the msm package, by Christopher Jackson",
    "(GPL >= 2). The data were collected at Papworth Hospital, UK.",
    "",
    "The source tarball bundles these Rust crates, in src/rust/vendor.tar.xz. Their copyright",
    "belongs to their authors.",
    "",
    sprintf("%s %s (%s): %s", crates$name, crates$version, crates$license, authors)
  )
)
