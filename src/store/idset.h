/*
 * A set of record ids.  It costs little to create whatever the index's size, and
 * under a byte an id when the ids are dense.
 */
#ifndef RI_IDSET_H
#define RI_IDSET_H

typedef struct ri_idwords_hash RiIdSet;

/* The set lives in the current memory context. */
extern RiIdSet *ri_idset_create(int expected);
extern void ri_idset_destroy(RiIdSet *set);

/* Returns whether the id is new. */
extern bool ri_idset_add(RiIdSet *set, uint32 id);
extern bool ri_idset_contains(RiIdSet *set, uint32 id);
extern bool ri_idset_is_empty(const RiIdSet *set);

/* Passes all ids in ascending order, some thousands at a time. */
typedef void (*RiIdVisitor)(const uint32 *ids, int count, void *arg);
extern void ri_idset_visit(RiIdSet *set, RiIdVisitor visit, void *arg);

#endif
