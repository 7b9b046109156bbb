# A call that resolved under a released version resolves to the same function under this one,
# fresh or updated, however many of its arguments have no type.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main', bare => 1, settings => 'jit = off');

# Each function and operator of the extension, with every mix of these for its arguments: one of
# the declared type, a literal, a parameter, and for a vector also a domain and each kind of array.
# Operators and functions of arrays get that mix too.
my $list_calls = <<'SQL';
WITH RECURSIVE members AS (
	SELECT classid, objid FROM pg_depend JOIN pg_extension e ON refobjid = e.oid
	WHERE extname = 'resinfer' AND deptype = 'e'),
callables (pattern, types) AS (
	SELECT proname || '(' || array_to_string(array_fill('%s'::text, ARRAY[count]), ', ') || ')',
		(proargtypes::oid[])[:count - 1]
	FROM pg_proc p JOIN members ON (classid, objid) = (p.tableoid, p.oid),
		generate_series(pronargs - pronargdefaults, pronargs::int) count
	WHERE 'internal'::regtype <> ALL (proargtypes) AND prorettype <> 'cstring'::regtype
	UNION SELECT '%s ' || oprname || ' %s', ARRAY[oprleft, oprright]
	FROM pg_operator o JOIN members ON (classid, objid) = (o.tableoid, o.oid)
	UNION SELECT pattern, ARRAY['vector', 'vector']::regtype[]::oid[]
	FROM unnest(ARRAY['%s @> %s', '%s && %s', 'array_cat(%s, %s)', 'array_append(%s, %s)',
		'coalesce(%s, %s)', 'ARRAY[%s, %s]', '%s = ANY (%s)']) pattern),
calls (pattern, types, arguments, parameters) AS (
	SELECT pattern, types, '{}'::text[], 0 FROM callables
	UNION ALL SELECT pattern, types[2:], arguments || argument, parameters + (argument LIKE '$%')::int
	FROM calls, unnest(ARRAY['NULL::' || types[1]::regtype, '$' || parameters + 1,
			CASE types[1]::regtype::text WHEN 'vector' THEN quote_literal('[1]') ELSE 'NULL' END]
		|| CASE types[1]::regtype::text WHEN 'vector' THEN
			'{NULL::embedding, NULL::real[], NULL::float8[], NULL::int[], NULL::numeric[], NULL::text}'::text[] END) argument
	WHERE types <> '{}')
SELECT DISTINCT format(pattern, VARIADIC arguments) FROM calls WHERE types = '{}';
SQL

# What a call resolves to: the types of its parameters, or if it has none, the objects that a view
# of it depends on.  NULL if it does not resolve.
my $setup = <<'SQL';
CREATE DOMAIN embedding AS vector;
CREATE FUNCTION meaning(call text, OUT meaning text) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('PREPARE call AS SELECT %s', call);
	SELECT parameter_types INTO meaning FROM pg_prepared_statements;
	DEALLOCATE call;
	IF meaning = '{}' THEN
		EXECUTE format('CREATE VIEW call AS SELECT (%s)::text AS result', call);
		SELECT concat('uses ', string_agg(object, ', ' ORDER BY object)) INTO meaning
		FROM pg_rewrite r JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid),
			pg_describe_object(refclassid, refobjid, 0) object
		WHERE ev_class = to_regclass('call');
		RAISE SQLSTATE 'UNDO0';
	END IF;
EXCEPTION WHEN OTHERS THEN
END $$;
SQL

# Of those calls that resolve.
sub meanings
{
	my $calls = quoted(join "\n", @_);
	return map { split /\t/ } split /\n/, sql("SELECT call || E'\\t' || meaning
		FROM string_to_table($calls, E'\\n') call, meaning(call) WHERE meaning IS NOT NULL");
}

for my $version (map { /--(.*)\.sql$/ } glob 'sql/released/resinfer--*.sql')
{
	my $suffix = $version =~ tr/./_/r;
	create_database("old_$suffix");
	sql("CREATE EXTENSION resinfer VERSION '$version'; $setup");
	my %before = meanings(sql($list_calls));
	for my $call (q{l2_distance('[1]', '[1]')}, q{'[1]' <=> $1}, 'vector_dims($1)', 'NULL::real[] || NULL::real[]')
	{
		ok($before{$call}, "$version resolves $call");
	}

	my $are_kept = sub {
		my ($label) = @_;
		my %after = meanings(keys %before);
		is(join("\n", grep { ($after{$_} // '') ne $before{$_} } sort keys %before),
			'', "$label keeps the meaning of ${\ scalar keys %before} calls");
	};
	sql('ALTER EXTENSION resinfer UPDATE');
	$are_kept->("an update from $version");
	create_database("fresh_$suffix");
	sql("CREATE EXTENSION resinfer; $setup");
	$are_kept->('a fresh installation');
}

done_testing();
