// R looks for this symbol in C. Calling into Rust from it also keeps the
// linker from dropping the static library.

void R_init_splinemsm_extendr(void *dll);
// Keeps a panic, which reaches R as an error, from printing a backtrace too.
void register_extendr_panic_hook(void);

void R_init_splinemsm(void *dll) {
    register_extendr_panic_hook();
    R_init_splinemsm_extendr(dll);
}
