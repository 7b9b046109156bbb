# This library works under the SQL objects of each release in sql/released, and
# ALTER EXTENSION UPDATE turns those into the objects of a fresh installation.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', bare => 1);
my @versions = map { /--(.*)\.sql$/ } glob 'sql/released/resinfer--*.sql';

# The members of an extension, and what belongs to its operator families, a line for each
# property.  It names no OID, so that two databases can be compared.
my $describe = <<'SQL';
WITH extension AS (SELECT tableoid, * FROM pg_extension WHERE extname LIKE 'resinfer%'),
members AS (
	SELECT classid, objid FROM pg_depend, extension e
	WHERE refclassid = e.tableoid AND refobjid = e.oid AND deptype = 'e'),
catalog_rows (classid, objid, properties) AS (
	SELECT tableoid, oid, jsonb_build_object('definition',
		CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END, 'acl', proacl, 'parallel', proparallel)
	FROM pg_proc WHERE oid IN (SELECT objid FROM members)
	UNION ALL SELECT 'pg_proc'::regclass, aggfnoid, to_jsonb(a) || jsonb_build_object(
		'aggtranstype', aggtranstype::regtype, 'aggmtranstype', aggmtranstype::regtype,
		'aggsortop', aggsortop::regoperator) FROM pg_aggregate a
	UNION ALL SELECT tableoid, oid, to_jsonb(t) - '{typelem, typarray, typrelid}'::text[] FROM pg_type t
	UNION ALL SELECT tableoid, oid, to_jsonb(o) - '{oprleft, oprright}'::text[] || jsonb_build_object(
		'oprresult', oprresult::regtype, 'oprcom', oprcom::regoperator, 'oprnegate', oprnegate::regoperator)
	FROM pg_operator o
	UNION ALL SELECT tableoid, oid, jsonb_build_object(
		'function', castfunc::regprocedure, 'context', castcontext, 'method', castmethod) FROM pg_cast
	UNION ALL SELECT tableoid, oid, to_jsonb(a) FROM pg_am a
	UNION ALL SELECT tableoid, oid, jsonb_build_object(
		'type', opcintype::regtype, 'key', opckeytype::regtype, 'default', opcdefault,
		'family', pg_describe_object('pg_opfamily'::regclass, opcfamily, 0)) FROM pg_opclass
	UNION ALL SELECT tableoid, oid, jsonb_build_object('definition', pg_get_viewdef(oid), 'acl', relacl)
	FROM pg_class WHERE oid IN (SELECT objid FROM members)
	UNION ALL SELECT 'pg_opfamily'::regclass, amopfamily, jsonb_build_object(
		pg_describe_object(tableoid, oid, 0),
		concat(amoppurpose, pg_describe_object('pg_opfamily'::regclass, amopsortfamily, 0))) FROM pg_amop
	UNION ALL SELECT 'pg_opfamily'::regclass, amprocfamily,
		jsonb_build_object(pg_describe_object(tableoid, oid, 0), true) FROM pg_amproc
	UNION ALL SELECT classoid, objoid, jsonb_build_object('comment', description) FROM pg_description
	UNION ALL SELECT classid, objid, '{"member": true}' FROM members)
SELECT format('%s: %s = %s', pg_describe_object(classid, objid, 0), key, value)
FROM members JOIN catalog_rows USING (classid, objid), jsonb_each(properties - 'oid')
UNION ALL
SELECT format('version %s, relocatable %s: %s', extversion, extrelocatable, obj_description(oid, 'pg_extension'))
FROM extension;
SQL

sub description_of
{
	my ($db) = @_;
	return map { $_ => 1 } split /\n/, $node->safe_psql($db, $describe);
}

# Calls each function of the index that 0.1.0 has.  The library must fill the columns that
# the database declares, whichever version's they are.
sub functions_work
{
	my ($label) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $search = nearest_sql();

	return is(
		sql("
			SELECT FROM resinfer_train_projection('items_index');
			SELECT stage, neighbors_kept > 0.9
			FROM resinfer_train_classifier('items_index', ARRAY(SELECT q FROM queries)) LIMIT 1;
			SELECT state, structure, metric, dimensions, trained_rows, training_queries, target_recall,
				effort > 0, kernels ~ '^[a-z]'
			FROM resinfer_index_info('items_index');
			SELECT max(component), round(max(cumulative)) FROM resinfer_spectrum('items_index');
			SELECT queries, k, recall > 0.9 FROM resinfer_measure_recall('items_index');
			SELECT count(*) FROM ($search) found;
			SELECT candidates > copies_read, copies_read >= 10, cardinality(pruned) > 0, effort > 0
			FROM resinfer_scan_stats();"),
		join("\n", '1|t', 'trained|ivf|l2|48|3000|50|0.97|t|t', '48|1', '100|10|t', '10', 't|t|t|t'),
		"$label: the functions work");
}

for my $extension (qw(resinfer resinfer_pgvector))
{
  SKIP:
	{
		skip 'this server has no pgvector', 1 unless $extension eq 'resinfer' || server_has('vector');

		$node->safe_psql('postgres', "CREATE DATABASE $extension");
		$node->safe_psql($extension, "CREATE EXTENSION $extension CASCADE");
		my %fresh = description_of($extension);

		for my $version (@versions)
		{
			my $db = "${extension}_$version" =~ tr/./_/r;
			create_database($db, "CREATE EXTENSION $extension VERSION '$version' CASCADE");
			load(rows => 3000, queries => 50);
			sql('CREATE INDEX items_index ON items USING resinfer (v)');
			searches_well("$extension $version");
			functions_work("$extension $version");

			sql("ALTER EXTENSION $extension UPDATE");
			my %updated = description_of($db);
			is( join("\n",
					(map { "only updated: $_" } grep { !$fresh{$_} } sort keys %updated),
					(map { "only fresh: $_" } grep { !$updated{$_} } sort keys %fresh)),
				'', "$extension $version, updated, equals a fresh one");
			searches_well("$extension $version, updated");
			functions_work("$extension $version, updated");
		}
	}
}

# These match better than pg_catalog's do, so a script that looked in its own schema would call them.
my $traps = <<'SQL';
CREATE SCHEMA "odd one";
SET search_path = "odd one";
CREATE FUNCTION format(text, smallint, regoperator) RETURNS text LANGUAGE plpgsql AS 'BEGIN RAISE ''trapped''; END';
CREATE FUNCTION trap(oid, regnamespace) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE ''trapped''; END';
CREATE OPERATOR = (LEFTARG = oid, RIGHTARG = regnamespace, FUNCTION = trap);
RESET search_path;
SQL

create_database('trapped');
sql($traps);
for my $version ('', map { "VERSION '$_'" } @versions)
{
	is( sql(qq{CREATE EXTENSION resinfer SCHEMA "odd one" $version; ALTER EXTENSION resinfer UPDATE;
			SELECT DISTINCT opcnamespace::regnamespace FROM pg_opclass JOIN pg_am a ON a.oid = opcmethod
			WHERE amname = 'resinfer';
			DROP EXTENSION resinfer}),
		'"odd one"', "the operator classes are made in the extension's schema, by none of its functions $version");
}

done_testing();
