/*
 * Which of OpenBLAS's sets of kernels, or "cores", this CPU can run.
 */
#ifndef RI_BLAS_CORE_H
#define RI_BLAS_CORE_H

/*
 * The value that OPENBLAS_CORETYPE should have, or NULL if it should be unset.  That is
 * `wanted`, which may be NULL, if the CPU is known to run it.
 */
extern const char *ri_blas_choose_core(const char *wanted);

/* Whether a core is known to use instructions that the CPU lacks. */
extern bool ri_blas_core_is_unusable(const char *name);

#endif
