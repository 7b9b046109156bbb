/*
 * Sets of record ids, as a hash table of 64-bit bitmaps.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "store/idset.h"

typedef struct IdWord
{
	uint32 number;
	char status;
	uint64 bits;
} IdWord;

#define SH_PREFIX ri_idwords
#define SH_ELEMENT_TYPE IdWord
#define SH_KEY_TYPE uint32
#define SH_KEY number
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

RiIdSet *
ri_idset_create(int expected)
{
	return ri_idwords_create(CurrentMemoryContext, expected, NULL);
}

bool
ri_idset_add(RiIdSet *set, uint32 id)
{
	bool found;
	IdWord *word = ri_idwords_insert(set, id / 64, &found);
	uint64 before = found ? word->bits : 0;

	word->bits = before | UINT64CONST(1) << (id % 64);
	return word->bits != before;
}

bool
ri_idset_contains(RiIdSet *set, uint32 id)
{
	const IdWord *word = ri_idwords_lookup(set, id / 64);

	return word != NULL && (word->bits >> (id % 64) & 1) != 0;
}
