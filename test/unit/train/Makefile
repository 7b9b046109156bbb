# The unit tests of src/train.  They need PostgreSQL's headers and OpenBLAS, but no
# server: backend.c stands in for it.
#
#   make check   every test, under AddressSanitizer and UBSan

PG_CONFIG ?= pg_config
BLAS_LIBS ?= -llapacke -lopenblas
CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Wno-unused-parameter -Werror -Wmissing-prototypes
SANITIZE = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

SRC = ../../../src
MODULE = build/resinfer_blas.so
INCLUDES := -D_GNU_SOURCE -I$(SRC) -isystem $(shell $(PG_CONFIG) --includedir-server)
PG_LIBS := -L$(shell $(PG_CONFIG) --pkglibdir) -L$(shell $(PG_CONFIG) --libdir) \
	-lpgcommon -lpgport

TESTS = $(addprefix build/,$(basename $(sort $(wildcard test_*.c))))
SUPPORT = tap.c $(filter-out test_% blas_module.c, \
	$(notdir $(wildcard *.c $(SRC)/train/*.c $(SRC)/kernel/*.c)))
HEADERS = $(wildcard *.h ../tap.h $(SRC)/train/*.h $(SRC)/kernel/*.h)

vpath %.c .. $(SRC)/train $(SRC)/kernel

check: $(TESTS) $(MODULE)
	@../run $(TESTS)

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

.PHONY: check clean
