/*
 * Sets of record ids, as a hash table of 64-bit bitmaps.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "store/idset.h"

#define BATCH_IDS 4096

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

#define ST_SORT sort_numbers
#define ST_ELEMENT_TYPE uint32
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

RiIdSet *
ri_idset_create(int expected)
{
	return ri_idwords_create(CurrentMemoryContext, expected, NULL);
}

void
ri_idset_destroy(RiIdSet *set)
{
	ri_idwords_destroy(set);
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

bool
ri_idset_is_empty(const RiIdSet *set)
{
	return set->members == 0;
}

void
ri_idset_visit(RiIdSet *set, RiIdVisitor visit, void *arg)
{
	uint32 *numbers = palloc(set->members * sizeof(uint32));
	uint32 *batch = palloc(BATCH_IDS * sizeof(uint32));
	uint32 words = 0;
	int count = 0;
	ri_idwords_iterator iterator;
	const IdWord *word;

	ri_idwords_start_iterate(set, &iterator);
	while ((word = ri_idwords_iterate(set, &iterator)) != NULL)
		numbers[words++] = word->number;
	sort_numbers(numbers, words);

	for (uint32 i = 0; i < words; i++)
	{
		for (uint64 bits = ri_idwords_lookup(set, numbers[i])->bits; bits != 0;
			 bits &= bits - 1)
			batch[count++] = numbers[i] * 64 + pg_rightmost_one_pos64(bits);
		if (count > BATCH_IDS - 64 || i + 1 == words)
		{
			visit(batch, count, arg);
			count = 0;
		}
	}
	pfree(batch);
	pfree(numbers);
}
