# The C unit tests.  Each test_*.c is a program that prints TAP, linked with the
# other .c files here and with src/kernel.
#
#   make check          every test, under AddressSanitizer and UBSan
#   make check-neon     the kernel tests, built for aarch64 and run under qemu-user
#   make check-old-cpu  the kernel tests, on emulated CPUs without AVX-512 or AVX2

CROSS_CC ?= aarch64-linux-gnu-gcc
CFLAGS ?= -O2 -g
WARNINGS = -Wall -Wextra -Werror -Wmissing-prototypes -Wdeclaration-after-statement
SANITIZE = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
LDLIBS = -lm

SRC = ../../src
TESTS = $(basename $(sort $(wildcard test_*.c)))
KERNEL_TESTS = $(filter test_kernel%,$(TESTS))
SUPPORT = $(filter-out test_%,$(wildcard *.c)) $(notdir $(wildcard $(SRC)/kernel/*.c))
HEADERS = $(wildcard *.h $(SRC)/kernel/*.h)

vpath %.c $(SRC)/kernel

check: $(TESTS:%=build/sanitized/%)
	@./run $^

check-neon: $(KERNEL_TESTS:%=build/aarch64/%)
	@EMULATOR=qemu-aarch64 EXPECTED_KERNELS=neon ./run $^

# Haswell's system features, which qemu-user lacks, are off to spare its warnings.
HASWELL = Haswell-noTSX,-pcid,-x2apic,-tsc-deadline,-invpcid

# Without XSAVE the CPU has AVX2, but the operating system cannot save its registers.
check-old-cpu: $(KERNEL_TESTS:%=build/plain/%)
	@EMULATOR='qemu-x86_64 -cpu Nehalem' EXPECTED_KERNELS=scalar ./run $^
	@EMULATOR='qemu-x86_64 -cpu $(HASWELL),-xsave' EXPECTED_KERNELS=scalar \
		./run build/plain/test_kernel_dispatch
	@EMULATOR='qemu-x86_64 -cpu $(HASWELL),-f16c' EXPECTED_KERNELS=scalar \
		./run build/plain/test_kernel_dispatch
	@EMULATOR='qemu-x86_64 -cpu $(HASWELL)' EXPECTED_KERNELS=avx2 ./run $^

clean:
	rm -rf build

# The rules for a folder under build/, given its name and its compiler.
define variant
build/$(1)/%.o: %.c $$(HEADERS) Makefile
	@mkdir -p $$(@D)
	$(2) $$(CFLAGS) $$(WARNINGS) -I$$(SRC) -c -o $$@ $$<

$$(TESTS:%=build/$(1)/%): %: %.o $$(SUPPORT:%.c=build/$(1)/%.o)
	$(2) $$(CFLAGS) -o $$@ $$^ $$(LDLIBS)
endef

$(eval $(call variant,sanitized,$(CC) $(SANITIZE)))
$(eval $(call variant,plain,$(CC)))
$(eval $(call variant,aarch64,$(CROSS_CC) -static))

.PHONY: check check-neon check-old-cpu clean
