// R looks for this symbol in C. Calling into Rust from it also keeps the
// linker from dropping the static library.

void R_init_splinemsm_extendr(void *dll);

void R_init_splinemsm(void *dll) {
    R_init_splinemsm_extendr(dll);
}
