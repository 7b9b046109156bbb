/*
 * An error as the metapage keeps it, for roles that may not read the table.
 *
 * A message's arguments, its detail and its context may all hold values of rows.  Its
 * format string is a constant of the program, so that alone is kept.
 */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "utils/timestamp.h"

#include "autotrain/autotrain.h"

/* What may stand between a percent sign and its conversion. */
#define MODIFIERS "0123456789$*.+-'hlz"

RiStoredError
ri_error_without_data(const ErrorData *error)
{
	RiStoredError stored = {.time = GetCurrentTimestamp(),
							.sqlerrcode = error->sqlerrcode,
							.saved_errno = error->saved_errno};

	if (error->message_id != NULL)
		strlcpy(stored.format, error->message_id, sizeof(stored.format));
	return stored;
}

/* The page may be damaged, so the format need be neither terminated nor ASCII. */
char *
ri_stored_error_message(const RiStoredError *error)
{
	const char *next = pnstrdup(error->format, sizeof(error->format));
	StringInfoData message;

	initStringInfo(&message);
	while (*next != '\0')
	{
		char letter = *next++;

		if (letter != '%')
		{
			appendStringInfoChar(&message, IS_HIGHBIT_SET(letter) ? '?' : letter);
			continue;
		}
		next += strspn(next, MODIFIERS);
		if (*next == 'm')
			appendStringInfoString(&message, strerror(error->saved_errno));
		else
			appendStringInfoString(&message, *next == '%' ? "%" : "...");
		if (*next != '\0')
			next++;
	}
	return message.data;
}
