/*
 * The rules that every vector obeys, for the code in this folder that makes
 * one from a user's input.
 *
 * A function that takes `escontext` raises its error when that is NULL.  From
 * PostgreSQL 16 on it may instead be an ErrorSaveContext, which then receives
 * the error while the function returns false or NULL.
 */
#ifndef RI_CHECK_H
#define RI_CHECK_H

#include "type/stored.h"

#if PG_VERSION_NUM < 160000
#define ereturn(context, dummy_value, ...) ereport(ERROR, __VA_ARGS__)
#endif

/* dim is within the type's limits, and equals typmod unless that is -1. */
extern bool ri_check_dimensions(const RiVectorType *type, int dim, int32 typmod,
								struct Node *escontext);

/* Two operands have the same dimensions. */
extern void ri_check_operands(const RiVectorType *type, const RiVector *a,
							  const RiVector *b);

/* No element is NaN, infinite or too large for the type. */
extern bool ri_check_elements(const RiVectorType *type, const RiVector *vector,
							  struct Node *escontext);

/* The index of the first element that is, or -1. */
extern int ri_find_unfit(const RiVectorType *type, const RiVector *vector);

/* Reports a finite number, spelt in `length` bytes, that the type cannot hold. */
extern bool ri_reject_out_of_range(const RiVectorType *type, const char *number,
								   size_t length, int index, const char *hint,
								   struct Node *escontext);

/* Reports dimensions other than the typmod's.  Here and above, `hint` may be NULL. */
extern bool ri_reject_dimensions(int dim, int32 typmod, const char *hint,
								 struct Node *escontext);

/*
 * A hint about decimal commas, or NULL if they are not a likely cause.  A literal has
 * lost its text by the time that it meets a typmod or an operand, and only its values
 * can tell.
 */
extern const char *ri_comma_hint_for_text(const char *text);
extern const char *ri_comma_hint_for_values(const RiVector *vector, int expected);

/* A palloc'd copy of a user's text, cut short enough for a message. */
extern char *ri_excerpt(const char *start, size_t length);

#endif
