/*
 * Reading a table as its index sees it, through the index's expression and predicate.
 *
 * Those may call functions that the table's owner wrote, so they run as the owner: the
 * caller may have privileges that the owner must not gain.  But a session can change
 * what such a function does (steer it), and resetting search_path is not enough to
 * prevent it.  Procedural languages keep the types that they looked up on the first
 * call, and a function may read any setting or temporary table.  So in the session of a
 * role that lacks the owner's privileges, only functions written in C are run.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/index.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "api/api.h"

/*
 * An expression as pg_index stores it, or NULL.  The relcache's version is not safe to
 * run: it was simplified, and SQL functions inlined in it, under whichever role and
 * search_path first needed it.
 */
static Node *
stored_expression(Relation index, AttrNumber column)
{
	bool isnull;
	Datum tree = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, column, &isnull);

	return isnull ? NULL : stringToNode(TextDatumGetCString(tree));
}

static bool
is_steerable_function(Oid function, void *context)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;
	bool fixed;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	fixed = (form->prolang == INTERNALlanguageId || form->prolang == ClanguageId) &&
			form->provolatile == PROVOLATILE_IMMUTABLE;
	ReleaseSysCache(tuple);
	return !fixed;
}

/*
 * Other kinds of node, such as a cast to a domain, may call functions that we cannot
 * see.
 */
static bool
is_steerable(Node *node, void *context)
{
	if (node == NULL)
		return false;
	switch (nodeTag(node))
	{
		case T_ArrayCoerceExpr:
		case T_ArrayExpr:
		case T_BoolExpr:
		case T_BooleanTest:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CoalesceExpr:
		case T_CollateExpr:
		case T_Const:
		case T_DistinctExpr:
		case T_FuncExpr:
		case T_List:
		case T_NullTest:
		case T_OpExpr:
		case T_RelabelType:
		case T_ScalarArrayOpExpr:
		case T_Var:
			return check_functions_in_node(node, is_steerable_function, context) ||
				   expression_tree_walker(node, is_steerable, context);
		default:
			return true;
	}
}

bool
ri_table_is_computable(const RiCall *call)
{
	/* Inside a SECURITY DEFINER function, the session is still the outer role's. */
	if (call->owned &&
		has_privs_of_role(GetOuterUserId(), call->table->rd_rel->relowner))
		return true;
	return !is_steerable(stored_expression(call->index, Anum_pg_index_indexprs),
						 NULL) &&
		   !is_steerable(stored_expression(call->index, Anum_pg_index_indpred), NULL);
}

void
ri_table_scan(RiCall *call, IndexBuildCallback callback, void *arg)
{
	Relation index = call->index;
	IndexInfo *info = BuildDummyIndexInfo(index);
	Oid user;
	int context;
	int nest_level;

	Assert(ri_table_is_computable(call));
	info->ii_Expressions = (List *) stored_expression(index, Anum_pg_index_indexprs);
	info->ii_Predicate =
		make_ands_implicit((Expr *) stored_expression(index, Anum_pg_index_indpred));

	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(call->table->rd_rel->relowner,
						   context | SECURITY_RESTRICTED_OPERATION);
	nest_level = NewGUCNestLevel();
#if PG_VERSION_NUM >= 170000
	RestrictSearchPath();
#endif

	/* Only a concurrent build's scan obeys a snapshot.  The call also ends the scan. */
	info->ii_Concurrent = true;
	ri_store_close(&call->store);
	table_index_build_scan(
		call->table, index, info, true, false, callback, arg,
		table_beginscan_strat(call->table, GetActiveSnapshot(), 0, NULL, true, true));

	AtEOXact_GUC(false, nest_level);
	SetUserIdAndSecContext(user, context);
}
