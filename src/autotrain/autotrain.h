/*
 * Training that no user asked for: in VACUUM, or else in a background worker.
 */
#ifndef RI_AUTOTRAIN_H
#define RI_AUTOTRAIN_H

#include "training/training.h"

/* autotrain.c */

/* Whether this process is an autovacuum worker, or the background trainer. */
extern bool ri_in_autovacuum(void);

/* Whether VACUUM and the background trainer may train the index at all. */
extern bool ri_autotrain_allowed(Relation index);

/* Whether this process can call ri_autotrain() now. */
extern bool ri_autotrain_possible(void);

/*
 * Trains an index that is due by these counts, withdraws its request, and returns how
 * many pages are free.  An error becomes a warning and is stored in the metapage,
 * unless it is a cancel or a timeout.
 */
extern BlockNumber ri_autotrain(RiStore *store, RiRowCounts counts, int message_level);

/* The same for an index that has yet to be counted, and may not be due. */
extern void ri_autotrain_if_due(RiStore *store);

/* failure.c: what anyone who monitors an index may see of an error. */

extern RiStoredError ri_error_without_data(const ErrorData *error);

/* Its message, with "..." for each argument. */
extern char *ri_stored_error_message(const RiStoredError *error);

/* request.c */

/* NULL if the table has no options. */
extern const AutoVacOpts *ri_autovacuum_options(Relation table);

/* Whether the index waits for a trainer; `counted` if the caller has taken it up. */
extern bool ri_request_is_open(const RiStore *store, Relation table, bool counted);

/*
 * These are for VACUUM.  The first notes that it means to train, so that the trainer
 * can if it is cut short.  The second leaves the training to the trainer.
 */
extern void ri_request_in_case(RiStore *store);
extern void ri_request_hand_on(RiStore *store);
extern void ri_request_withdraw(RiStore *store);

/* For scans: starts a trainer if the index waits for one.  It mostly costs nothing. */
extern void ri_request_remind(const RiStore *store, Relation table);

/* trainer.c */
extern bool ri_trainer_is_running(void);

/* Returns false if no worker slot is free.  It raises no error. */
extern bool ri_trainer_start(void);

#endif
