EXTENSION = resinfer
VERSION = $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" resinfer.control)

MODULE_big = resinfer
OBJS = $(patsubst %.c,%.o,$(filter-out $(BLAS_SOURCE),$(sort $(wildcard src/*/*.c))))
DATA_built = sql/resinfer--$(VERSION).sql

# OpenBLAS lives in a module of its own, which only a backend that trains loads.
BLAS_SOURCE = src/train/blas_module.c
BLAS_MODULE = resinfer_blas$(DLSUFFIX)
BLAS_LIBS ?= -llapacke -lopenblas

PG_CPPFLAGS = -Isrc
PG_CFLAGS = -fno-math-errno -ftree-vectorize -fno-semantic-interposition
SHLIB_LINK = -Wl,--version-script=src/exports.map -lm
EXTRA_CLEAN = $(BLAS_MODULE) $(BLAS_SOURCE:.c=.o)

REGRESS = $(sort $(basename $(notdir $(wildcard test/sql/*.sql))))
REGRESS_OPTS = --inputdir=test --load-extension=resinfer

# Bitcode would only let the JIT inline code that is dispatched at run time.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(OBJS): $(wildcard src/*/*.h)

sql/resinfer--$(VERSION).sql: $(wildcard sql/parts/type.sql sql/parts/index.sql)
	cat $^ > $@

ifneq ($(wildcard $(BLAS_SOURCE)),)
all: $(BLAS_MODULE)

$(BLAS_MODULE): $(BLAS_SOURCE:.c=.o)
	$(CC) $(CFLAGS) -shared -o $@ $< $(LDFLAGS) $(BLAS_LIBS)

install: install-blas
install-blas: $(BLAS_MODULE) installdirs
	$(INSTALL_SHLIB) $< '$(DESTDIR)$(pkglibdir)/'

uninstall: uninstall-blas
uninstall-blas:
	rm -f '$(DESTDIR)$(pkglibdir)/$(BLAS_MODULE)'

.PHONY: install-blas uninstall-blas
endif
