# Two extensions share one library: resinfer brings its own vector type, and
# resinfer_pgvector indexes pgvector's.
EXTENSION = resinfer resinfer_pgvector
EXTVERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" resinfer.control)

MODULE_big = resinfer
OBJS = $(patsubst %.c,%.o,$(filter-out $(BLAS_SOURCE),$(sort $(wildcard src/*/*.c))))

# Scripts are assembled from sql/parts and sql/upgrade; see sql/README.md.
UPGRADES = $(patsubst sql/upgrade/%/,%,$(sort $(dir $(wildcard sql/upgrade/*--*/*.sql))))
DATA_built = $(foreach name,$(EXTENSION),$(patsubst %,sql/$(name)--%.sql,$(EXTVERSION) $(UPGRADES)))
DATA = $(filter-out %--$(EXTVERSION).sql,$(wildcard sql/released/*.sql))

# OpenBLAS lives in a module of its own, which only a backend that trains loads.
BLAS_SOURCE = src/numeric/blas_module.c
BLAS_MODULE = resinfer_blas$(DLSUFFIX)
BLAS_LIBS ?= -llapacke -lopenblas

PG_CPPFLAGS = -Isrc
PG_CFLAGS = -fno-math-errno -ftree-vectorize -fno-semantic-interposition
SHLIB_LINK = -Wl,--version-script=src/exports.map -lm
EXTRA_CLEAN = $(BLAS_MODULE) $(BLAS_SOURCE:.c=.o)

# "make installcheck" runs these on an installed server; scripts/test runs everything.
REGRESS = $(sort $(basename $(notdir $(wildcard test/sql/*.sql))))
REGRESS_OPTS = --inputdir=test --load-extension=resinfer
ISOLATION = $(sort $(basename $(notdir $(wildcard test/specs/*.spec))))
ISOLATION_OPTS = --inputdir=test --outputdir=. --load-extension=resinfer

# Bitcode would only let the JIT inline code that is dispatched at run time.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(OBJS) $(BLAS_SOURCE:.c=.o): $(wildcard src/*/*.h) Makefile

# $(call assemble,suffix) joins the prerequisites, with that suffix for @FLOAT32@.
assemble = sed 's/@FLOAT32@/$(1)/g' $^ > $@

sql/resinfer--$(EXTVERSION).sql: $(addprefix sql/parts/,header.sql guard.sql type.sql index.sql)
	$(call assemble,)

sql/resinfer_pgvector--$(EXTVERSION).sql: $(addprefix sql/parts/,header.sql guard_pgvector.sql index.sql)
	$(call assemble,_float32)

.SECONDEXPANSION:
$(UPGRADES:%=sql/resinfer--%.sql): sql/resinfer--%.sql: sql/parts/header.sql \
		$$(wildcard sql/upgrade/$$*/type.sql sql/upgrade/$$*/index.sql)
	$(call assemble,)

$(UPGRADES:%=sql/resinfer_pgvector--%.sql): sql/resinfer_pgvector--%.sql: sql/parts/header.sql \
		sql/parts/guard_pgvector.sql $$(wildcard sql/upgrade/$$*/index.sql)
	$(call assemble,_float32)

# Parts that are new in 0.2.0.  Make puts these after the prerequisites above.
sql/resinfer--$(EXTVERSION).sql sql/resinfer--0.1.0--0.2.0.sql: \
	$(addprefix sql/parts/,monitor.sql halfvec.sql array_query.sql)
sql/resinfer_pgvector--$(EXTVERSION).sql sql/resinfer_pgvector--0.1.0--0.2.0.sql: \
	$(addprefix sql/parts/,monitor.sql halfvec_pgvector.sql)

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

# The PGXN archive of the last commit.
dist:
	git archive --format=zip --prefix=resinfer-$(EXTVERSION)/ -o resinfer-$(EXTVERSION).zip HEAD

.PHONY: dist
