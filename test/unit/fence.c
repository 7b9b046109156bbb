/*
 * Buffers that notice an access outside them.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "fence.h"

#define SLOTS 8
#define SLOT_BYTES ((size_t) 1 << 20)

/* A multiple of every page size in use. */
#define GUARD_BYTES ((size_t) 1 << 16)

#define POISON 0xFF
#define POISON_BYTES 256

/* Accessible memory between two guards, and the offsets of its buffer. */
typedef struct Slot
{
	uint8_t *memory;
	size_t start;
	size_t end;
} Slot;

static Slot slots[SLOTS];
static int in_use;

static void
bail_out(const char *reason)
{
	printf("Bail out! %s\n", reason);
	exit(EXIT_FAILURE);
}

static uint8_t *
map_between_guards(void)
{
	uint8_t *mapping = mmap(NULL, SLOT_BYTES + 2 * GUARD_BYTES, PROT_NONE,
							MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (mapping == MAP_FAILED ||
		mprotect(mapping + GUARD_BYTES, SLOT_BYTES, PROT_READ | PROT_WRITE) != 0)
		bail_out("could not map a fenced buffer");
	return mapping + GUARD_BYTES;
}

static size_t
poison_start(const Slot *slot)
{
	return slot->start < POISON_BYTES ? 0 : slot->start - POISON_BYTES;
}

static size_t
poison_end(const Slot *slot)
{
	return slot->end + POISON_BYTES > SLOT_BYTES ? SLOT_BYTES
												 : slot->end + POISON_BYTES;
}

void *
fence_alloc(FencePlace place, size_t count, size_t element_size)
{
	static size_t misaligned;
	size_t bytes = count * element_size;
	Slot *slot;

	if (in_use == SLOTS || bytes > SLOT_BYTES / 2)
		bail_out("too many fenced buffers, or one too large");
	slot = &slots[in_use++];
	if (slot->memory == NULL)
		slot->memory = map_between_guards();

	if (place == FENCE_AT_END)
		slot->start = SLOT_BYTES - bytes;
	else if (place == FENCE_AT_START)
		slot->start = 0;
	else
		slot->start = (misaligned++ % 31 * 2 + 1) * element_size;
	slot->end = slot->start + bytes;

	memset(slot->memory + poison_start(slot), POISON,
		   poison_end(slot) - poison_start(slot));
	return slot->memory + slot->start;
}

bool
fence_release(void)
{
	bool intact = true;

	for (; in_use > 0; in_use--)
	{
		const Slot *slot = &slots[in_use - 1];

		for (size_t i = poison_start(slot); i < slot->start; i++)
			intact &= slot->memory[i] == POISON;
		for (size_t i = slot->end; i < poison_end(slot); i++)
			intact &= slot->memory[i] == POISON;
	}
	return intact;
}
