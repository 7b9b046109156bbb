# The unit tests of src/numeric.  They need PostgreSQL's headers and OpenBLAS, but no
# server: backend.c stands in for it.
#
#   make check   every test, under AddressSanitizer and UBSan; on x86-64 also
#                fit.c, on emulated CPUs that OpenBLAS could mistake for others

PG_CONFIG ?= pg_config
BLAS_LIBS ?= -llapacke -lopenblas
CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Wno-unused-parameter -Werror -Wmissing-prototypes
SANITIZE = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

COMMA = ,
SRC = ../../../src
MODULE = build/resinfer_blas.so
INCLUDES := -D_GNU_SOURCE -I$(SRC) -isystem $(shell $(PG_CONFIG) --includedir-server)
PG_LIBS := -L$(shell $(PG_CONFIG) --pkglibdir) -L$(shell $(PG_CONFIG) --libdir) \
	-lpgcommon -lpgport

TESTS = $(addprefix build/,$(basename $(sort $(wildcard test_*.c))))
SUPPORT = tap.c $(filter-out test_% fit.c blas_module.c, \
	$(notdir $(wildcard *.c $(SRC)/numeric/*.c $(SRC)/kernel/*.c)))
HEADERS = $(wildcard *.h ../tap.h $(SRC)/numeric/*.h $(SRC)/kernel/*.h)

vpath %.c .. $(SRC)/numeric $(SRC)/kernel

check: $(TESTS) $(MODULE)
	@../run $(TESTS)

ifeq ($(shell uname -m),x86_64)
check: check-old-cpu
endif

# Haswell's system features, which qemu-user lacks, are off to spare its warnings.
HASWELL = Haswell-noTSX,-pcid,-x2apic,-tsc-deadline,-invpcid

# $(call fit_on,CPU,core that is expected or "refused",more of the environment)
fit_on = env -u OPENBLAS_CORETYPE EXPECTED_CORE=$(2) $(3) \
	EMULATOR='qemu-x86_64 -cpu $(1)' ../run build/fit

check-old-cpu: build/fit $(MODULE)
	@$(call fit_on,qemu64,Prescott)
	@$(call fit_on,qemu64,Prescott,OPENBLAS_CORETYPE=Haswell)
	@$(call fit_on,qemu64,Prescott,OPENBLAS_CORETYPE=Opteron)
	@$(call fit_on,qemu64,refused,OPENBLAS_CORETYPE=Nehalem LOAD_FIRST=1)
	@$(call fit_on,qemu64$(COMMA)-sse3,refused)
	@$(call fit_on,Nehalem,Nehalem,OPENBLAS_CORETYPE=Zen)
	@$(call fit_on,$(HASWELL)$(COMMA)-xsave,Nehalem)
	@$(call fit_on,$(HASWELL)$(COMMA)-fma,Sandybridge)
	@$(call fit_on,$(HASWELL),Haswell,OPENBLAS_CORETYPE=SkylakeX)
	@$(call fit_on,$(HASWELL),Nehalem,OPENBLAS_CORETYPE=nehalem)

# The sanitizers do not run under qemu-user.
build/fit: fit.c $(SUPPORT) $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(WARNINGS) $(INCLUDES) -o $@ $(filter %.c,$^) $(PG_LIBS) -ldl -lm

build/%.o: %.c $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(SANITIZE) $(WARNINGS) $(INCLUDES) -c -o $@ $<

$(TESTS): %: %.o $(SUPPORT:%.c=build/%.o)
	$(CC) $(CFLAGS) $(SANITIZE) -o $@ $^ $(PG_LIBS) -ldl -lm

$(MODULE): blas_module.c $(HEADERS) Makefile
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(WARNINGS) $(INCLUDES) -fPIC -shared -o $@ $< $(BLAS_LIBS)

clean:
	rm -rf build

.PHONY: check check-old-cpu clean
