# Products, eigenvalues and inverses of large matrices. A random effect can have thousands of
# coefficients, and the BLAS that comes with R would take minutes over them. Rust is faster, and
# skips zeros. Use these wherever a matrix can have a side as long as the coefficients.

# The least number of multiplications (`work`), and the shortest `side` of the result, for which a
# product goes to Rust. Below them the call costs more than it saves.
large_product <- c(work = 1e6, side = 8)

# As `%*%`, `crossprod()` and `tcrossprod()`.
`%times%` <- function(x, y) rust_times(x, y, c(0L, 0L)) %||% (x %*% y)

fast_crossprod <- function(x, y = NULL) rust_times(x, y %||% x, c(1L, 0L)) %||% crossprod(x, y)

fast_tcrossprod <- function(x, y = NULL) rust_times(x, y %||% x, c(0L, 1L)) %||% tcrossprod(x, y)

# The product of `x` and `y`, each perhaps `transposed`, by Rust. NULL if R should compute it.
rust_times <- function(x, y, transposed) {
  if (length(x) + length(y) < sqrt(large_product[["work"]]) || !is_plain(x) || !is_plain(y)) {
    return(NULL)
  }
  outer <- c(1, 2) + c(1, -1) * transposed
  sides <- c(dim(x)[outer[1]], dim(y)[outer[2]])
  is_large <- prod(length(x), sides[2]) >= large_product[["work"]]
  is_conformable <- dim(x)[-outer[1]] == dim(y)[-outer[2]]
  if (is_large && is_conformable && min(sides) >= large_product[["side"]]) {
    values <- from_rust(rust_product(x, y, transposed))$values
    names <- list(dimnames(x)[[outer[1]]], dimnames(y)[[outer[2]]])
    if (any(lengths(names) > 0)) `dimnames<-`(values, names) else values
  }
}

is_plain <- function(x) is.double(x) && is.matrix(x)

# The eigenvalues and eigenvectors of a symmetric matrix, as eigen() gives them.
spectrum_of <- function(matrix) {
  if (nrow(matrix)^3 < large_product[["work"]]) {
    return(eigen(matrix, symmetric = TRUE))
  }
  spectrum <- from_rust(rust_spectrum(matrix))
  falling <- rev(seq_along(spectrum$values))
  list(values = spectrum$values[falling], vectors = spectrum$vectors[, falling, drop = FALSE])
}

symmetric_root <- function(matrix) {
  spectrum <- spectrum_of(matrix)
  spectrum$vectors %times% (sqrt(pmax(spectrum$values, 0)) * t(spectrum$vectors))
}

# The inverse of a positive definite matrix.
inverse_of <- function(matrix) from_rust(rust_inverse(matrix))$values
