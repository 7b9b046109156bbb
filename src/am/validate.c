/*
 * Operator classes: the support functions that name a metric, and validation.
 */
#include "postgres.h"

#include "access/amvalidate.h"
#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "am/am.h"
#include "filter/digest.h"

#define METRIC_FUNCTION(name, metric)                                                  \
	PG_FUNCTION_INFO_V1(name);                                                         \
	Datum name(PG_FUNCTION_ARGS)                                                       \
	{                                                                                  \
		PG_RETURN_INT32(metric);                                                       \
	}

METRIC_FUNCTION(resinfer_l2_metric, RI_METRIC_L2)
METRIC_FUNCTION(resinfer_cosine_metric, RI_METRIC_COSINE)
METRIC_FUNCTION(resinfer_ip_metric, RI_METRIC_IP)
METRIC_FUNCTION(resinfer_l2_metric_float32, RI_METRIC_L2 | RI_METRIC_FLOAT32)
METRIC_FUNCTION(resinfer_cosine_metric_float32, RI_METRIC_COSINE | RI_METRIC_FLOAT32)
METRIC_FUNCTION(resinfer_ip_metric_float32, RI_METRIC_IP | RI_METRIC_FLOAT32)

static bool
has_one_ordering_operator(Form_pg_opclass class)
{
	CatCList *operators =
		SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(class->opcfamily));
	bool valid = operators->n_members == 1;

	if (valid)
	{
		Form_pg_amop operator=(Form_pg_amop) GETSTRUCT(&operators->members[0]->tuple);

		valid = operator->amoppurpose == AMOP_ORDER &&
				check_amop_signature(operator->amopopr, FLOAT8OID, class->opcintype,
									 class->opcintype) &&
				opfamily_can_sort_type(operator->amopsortfamily, FLOAT8OID);
	}
	ReleaseCatCacheList(operators);
	return valid;
}

static bool
has_metric_function(Form_pg_opclass class)
{
	Oid function = get_opfamily_proc(class->opcfamily, class->opcintype,
									 class->opcintype, RI_METRIC_PROC);

	return OidIsValid(function) &&
		   check_amproc_signature(function, INT4OID, true, 1, 1, INTERNALOID);
}

/*
 * A mask takes an operator to mean what its strategy does in the type's default B-tree
 * family.
 */
static bool
has_btree_operators(Form_pg_opclass class)
{
	Oid btree = get_opclass_family(GetDefaultOpClass(class->opcintype, BTREE_AM_OID));
	CatCList *operators =
		SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(class->opcfamily));
	bool valid = true;

	for (int i = 0; i < operators->n_members && valid; i++)
	{
		Form_pg_amop member = (Form_pg_amop) GETSTRUCT(&operators->members[i]->tuple);

		valid =
			member->amoppurpose == AMOP_SEARCH &&
			get_op_opfamily_strategy(member->amopopr, btree) == member->amopstrategy;
	}
	ReleaseCatCacheList(operators);
	return valid;
}

/* What a class needs and does not have, or NULL. */
static const char *
lack_of(Form_pg_opclass class)
{
	if (ri_can_digest(class->opcintype))
		return has_btree_operators(class)
				   ? NULL
				   : "only operators of its type's default B-tree family, with their "
					 "strategy numbers";
	if (!has_one_ordering_operator(class))
		return "exactly one ordering operator that returns double precision, or a type "
			   "that the index can filter by";
	if (!has_metric_function(class))
		return "support function 1, from internal to integer";
	return NULL;
}

bool
ri_validate(Oid opclass)
{
	HeapTuple tuple = SearchSysCache1(CLAOID, ObjectIdGetDatum(opclass));
	Form_pg_opclass class;
	const char *lack;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for operator class %u", opclass);
	class = (Form_pg_opclass) GETSTRUCT(tuple);
	lack = lack_of(class);
	if (lack != NULL)
		ereport(INFO,
				(errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				 errmsg("operator class \"%s\" of access method resinfer needs %s",
						NameStr(class->opcname), lack)));
	ReleaseSysCache(tuple);
	return lack == NULL;
}
