/*
 * Index options and settings.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "utils/guc.h"
#include "utils/plancache.h"

#include "index/structure.h"

#define MOST_EF_SEARCH 100000
#define LEAST_TARGET_RECALL 0.01

static const RiOptions defaults = {.structure = RI_STRUCTURE_IVF,
								   .pruning = RI_METHOD_AUTO,
								   .m = 16,
								   .ef_construction = 64,
								   .target_recall = 0.97,
								   .auto_train = true,
								   .complete_thresholds = true};

static relopt_kind kind;
static relopt_enum_elt_def structure_names[] = {
	{"ivf", RI_STRUCTURE_IVF}, {"hnsw", RI_STRUCTURE_HNSW}, {NULL, 0}};
static relopt_enum_elt_def copy_bits_names[] = {
	{"auto", 0}, {"8", 8}, {"16", 16}, {NULL, 0}};
static relopt_enum_elt_def pruning_names[RI_METHOD_NUMBERS + 1];

static const struct config_enum_entry completeness_names[] = {
	{"index", RI_BY_INDEX, false},
	{"on", true, false},
	{"off", false, false},
	{"true", true, true},
	{"false", false, true},
	{"yes", true, true},
	{"no", false, true},
	{"1", true, true},
	{"0", false, true},
	{NULL, 0, false}};

RiSettings ri_settings = {.complete_thresholds = RI_BY_INDEX, .enable_scan = true};

const char *
ri_pruning_name(int method)
{
	return method == RI_METHOD_AUTO ? "auto" : ri_method_by_number(method)->name;
}

static void
add_pruning_option(LOCKMODE lock)
{
	static char detail[256];

	strlcpy(detail, "Valid values are", sizeof(detail));
	for (int method = 0; method < RI_METHOD_NUMBERS; method++)
	{
		bool last = method == RI_METHOD_NUMBERS - 1;
		Size used = strlen(detail);

		pruning_names[method] = (relopt_enum_elt_def){ri_pruning_name(method), method};
		snprintf(detail + used, sizeof(detail) - used, "%s \"%s\"%s",
				 last ? " and" : "", ri_pruning_name(method), last ? "." : ",");
	}
	add_enum_reloption(kind, "pruning", "How distances are bounded from short codes",
					   pruning_names, defaults.pruning, detail, lock);
}

/* Cached plans must follow, or one session could not compare two indexes. */
static void
assign_enable_scan(bool enable, void *extra)
{
	if (enable != ri_settings.enable_scan)
		ResetPlanCache();
}

void
ri_options_init(void)
{
	/* No option changes what is stored before the next training or build. */
	LOCKMODE lock = ShareUpdateExclusiveLock;

	kind = add_reloption_kind();
	add_enum_reloption(kind, "structure", "How candidates are found", structure_names,
					   defaults.structure, "Valid values are \"ivf\" and \"hnsw\".",
					   lock);
	add_pruning_option(lock);
	add_int_reloption(kind, "lists", "Number of IVF lists, or 0 to choose by row count",
					  defaults.lists, 0, RI_MAX_LISTS, lock);
	add_int_reloption(kind, "m", "Links of an HNSW node on each upper level",
					  defaults.m, 2, RI_HNSW_MAX_M, lock);
	add_int_reloption(kind, "ef_construction", "Beam width for linking an HNSW node",
					  defaults.ef_construction, 4, 1000, lock);
	add_enum_reloption(kind, "copy_bits", "Bits for each dimension of a compact copy",
					   copy_bits_names, defaults.copy_bits,
					   "Valid values are \"8\", \"16\" and \"auto\".", lock);
	add_real_reloption(kind, "target_recall",
					   "Share of true neighbours that a scan finds",
					   defaults.target_recall, LEAST_TARGET_RECALL, 1, lock);
	add_bool_reloption(kind, "auto_train",
					   "Whether the index is trained when that is due",
					   defaults.auto_train, lock);
	add_bool_reloption(kind, "complete_thresholds",
					   "Finds every row within a distance, whatever the target recall",
					   defaults.complete_thresholds, lock);

	DefineCustomRealVariable("resinfer.target_recall",
							 "Sets the share of true neighbours that a scan finds.",
							 "1 is exact search. 0 leaves it to the index's option.",
							 &ri_settings.target_recall, 0, 0, 1, PGC_USERSET,
							 GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomIntVariable(
		"resinfer.probes", "Sets the number of IVF lists read for the first ten rows.",
		"0 leaves it to the target recall.", &ri_settings.probes, 0, 0, RI_MAX_LISTS,
		PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomIntVariable(
		"resinfer.ef_search", "Sets the HNSW beam width for the first ten rows.",
		"0 leaves it to the target recall.", &ri_settings.ef_search, 0, 0,
		MOST_EF_SEARCH, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable(
		"resinfer.complete_thresholds",
		"Sets whether a condition on the distance finds every row that meets it.",
		"If off, it finds the target recall of them. \"index\" leaves it to the index's option.",
		&ri_settings.complete_thresholds, RI_BY_INDEX, completeness_names, PGC_USERSET,
		GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomBoolVariable("resinfer.enable_scan",
							 "Enables the planner's use of resinfer indexes.", NULL,
							 &ri_settings.enable_scan, true, PGC_USERSET, GUC_EXPLAIN,
							 NULL, assign_enable_scan, NULL);
	DefineCustomBoolVariable(
		"resinfer.check_recall",
		"Makes EXPLAIN ANALYZE show the recall of each search.",
		"Each search is repeated exactly, after the query has ended.",
		&ri_settings.check_recall, false, PGC_USERSET, 0, NULL, NULL, NULL);
	MarkGUCPrefixReserved("resinfer");
}

bytea *
ri_options_parse(Datum reloptions, bool validate)
{
	static const relopt_parse_elt table[] = {
		{"complete_thresholds", RELOPT_TYPE_BOOL,
		 offsetof(RiOptions, complete_thresholds)},
		{"structure", RELOPT_TYPE_ENUM, offsetof(RiOptions, structure)},
		{"pruning", RELOPT_TYPE_ENUM, offsetof(RiOptions, pruning)},
		{"lists", RELOPT_TYPE_INT, offsetof(RiOptions, lists)},
		{"m", RELOPT_TYPE_INT, offsetof(RiOptions, m)},
		{"ef_construction", RELOPT_TYPE_INT, offsetof(RiOptions, ef_construction)},
		{"copy_bits", RELOPT_TYPE_ENUM, offsetof(RiOptions, copy_bits)},
		{"target_recall", RELOPT_TYPE_REAL, offsetof(RiOptions, target_recall)},
		{"auto_train", RELOPT_TYPE_BOOL, offsetof(RiOptions, auto_train)}};

	return build_reloptions(reloptions, validate, kind, sizeof(RiOptions), table,
							lengthof(table));
}

RiOptions
ri_options_of(Relation index)
{
	return index->rd_options ? *(RiOptions *) index->rd_options : defaults;
}
