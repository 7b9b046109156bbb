# An index serves halfvec, ours or pgvector's, as a column or as a cast; and ours gives
# pgvector's results.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', bare => 1);

# The same query by the index and by a sort.  DISTANCE stands for the distance.
sub equals_a_sort
{
	my ($query, $distance, $label) = @_;
	my ($indexed, $sorted) = map { quoted('SELECT ARRAY(' . $query =~ s/DISTANCE/$_/gr . ')') } "($distance)", "(($distance) + 0)";
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql("SET resinfer.target_recall = 1; SELECT by_index($indexed, NULL::float8[])"),
		sql("SELECT $sorted \\gexec"), $label);
}

for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	create_database($extension, "CREATE EXTENSION $extension CASCADE");
	load(rows => 2500, queries => 50, dims => 40);
	my $query = sql('SELECT q FROM queries WHERE n = 1');
	is(sql("SELECT count(*) FROM pg_opclass WHERE opcname LIKE 'halfvec%' AND amvalidate(oid)
			AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'resinfer')"),
		3, "$extension: the classes are valid");

	my $distance = "v::halfvec(40) <=> '$query'";
	sql('CREATE INDEX items_index ON items USING resinfer ((v::halfvec(40)) halfvec_cosine_ops)');
	add_rows(100);
	equals_a_sort('SELECT DISTANCE FROM items ORDER BY 1 LIMIT 50', $distance, "$extension, a cast: the distances");
	equals_a_sort('SELECT id::float8 FROM (SELECT id FROM items WHERE DISTANCE < 0.4 OFFSET 0) near ORDER BY id',
		$distance, "$extension, a cast: a threshold");
	is( sql("SELECT FROM resinfer_verify('items_index');
			SELECT FROM resinfer_train_projection('items_index', ARRAY(SELECT v::halfvec FROM items)::vector[]);
			SELECT FROM resinfer_train_classifier('items_index', ARRAY(SELECT q FROM queries));
			SELECT recall > $least_recall FROM resinfer_measure_recall('items_index', ARRAY(SELECT q FROM queries))"),
		't', "$extension, a cast: the functions work");
	like(error_of("SET enable_sort = off; SELECT id FROM items ORDER BY v::halfvec(40) <=> '[1]' LIMIT 1"),
		qr/different halfvec dimensions 40 and 1/, "$extension: a query of other dimensions is refused");

	sql('DROP INDEX items_index; ALTER TABLE items ALTER v TYPE halfvec(40)');
	for my $operator (@operators)
	{
		sql("CREATE INDEX ON items USING resinfer (v halfvec_$metric_of{$operator}_ops)");
		searches_well("$extension, $metric_of{$operator}", $operator);
	}

	like(error_of("CREATE TABLE plain AS SELECT '[1,2]'::halfvec AS v; CREATE INDEX ON plain USING resinfer (v);
			SET enable_sort = off; SELECT v FROM plain ORDER BY v <-> '[1,5, 2,5]' LIMIT 1"),
		qr/different halfvec dimensions 2 and 4.*decimal commas/s, "$extension: a column may declare no dimensions");

	# Subnormal halves, the largest, and rows so close that a float's sum cannot order them.  In
	# a plain index scan, the executor raises an error if a bound is above the operator's result.
	for my $row ('clustered(40, i % 20, 1e-6)', 'clustered(40, i % 20, 16000)',
		"('[60000]' || subvector(clustered(40, 0, 4), 1, 39))")
	{
		sql("DROP TABLE IF EXISTS odd; SELECT setseed(0);
			CREATE TABLE odd AS SELECT i AS id, ${row}::halfvec(40) AS v FROM generate_series(1, 200) i;
			${\ join ' ', map { qq{CREATE INDEX ON odd USING resinfer (v halfvec_${_}_ops) WITH (copy_bits = 16);} } values %metric_of}");
		is( sql("SELECT DISTINCT broken_promise('odd', op, v::vector * array_fill(sign, ARRAY[40])::vector, exact => true)
				FROM odd, unnest('{<->,<=>,<#>}'::text[]) op, unnest('{1,-1}'::int[]) sign WHERE id = 7"),
			'none', "$extension: the intervals hold for $row");
	}
}

SKIP:
{
	skip 'this server has no pgvector', 1 unless server_has('vector');

	# Every half, then values of many sizes.  Those of "small" are integers, whose float sums are exact.
	my $script = <<'SQL';
CREATE EXTENSION pageinspect;
SELECT setseed(0.5);
CREATE TABLE every AS
	SELECT e, sign, array_agg((sign * (f + least(e, 1) * 1024) * 2 ^ (greatest(e, 1) - 25))::real ORDER BY f)::halfvec AS h
	FROM generate_series(0, 30) e, generate_series(0, 1023) f, unnest('{1,-1}'::int[]) sign GROUP BY 1, 2;
SELECT md5(h::text), md5(halfvec_send(h)), md5(h::vector::text), md5(h::real[]::text), h::text::halfvec = h,
	md5(binary_quantize(h)::text)
FROM every ORDER BY h;
CREATE TABLE pairs AS
	SELECT i, array_agg((random() - 0.5) * 2 ^ (i % 38 - 22) ORDER BY j) AS x, array_agg(1 + random() ORDER BY j)::halfvec AS b,
		array_agg((random() * 60)::int - 30 ORDER BY j)::halfvec AS small
	FROM generate_series(1, 80) i, generate_series(1, 21) j GROUP BY i ORDER BY i;
SELECT a, x::vector::halfvec, x::numeric[]::halfvec, translate(x::text, '{}', '[]')::halfvec, a + b, a - b, a * b, a || b,
	l2_normalize(a), l2_norm(small), subvector(a, i % 9 - 2, 7), vector_dims(a), halfvec_cmp(a, b), a < b, a = a,
	small <-> other, small <=> other, small <#> other, small <+> other, inner_product(small, other)
FROM pairs, CAST (x AS halfvec) a, LATERAL (SELECT small AS other FROM pairs WHERE i = 1) first ORDER BY i;
SELECT avg(b), sum(b), avg(x::halfvec) FROM pairs;
SELECT t_data FROM heap_page_items(get_raw_page('pairs', 0));
SELECT typlen, typalign, typstorage FROM pg_type WHERE typname = 'halfvec';
SELECT castsource::regtype::text, casttarget::regtype::text, castcontext FROM pg_cast
WHERE 'halfvec'::regtype IN (castsource, casttarget)
	AND concat(castsource::regtype, casttarget::regtype) !~ 'sparsevec|jsonb' ORDER BY 1, 2;
SELECT signature FROM pg_proc, concat(oid::regprocedure, prorettype::regtype) signature
WHERE signature ~ 'halfvec' AND signature !~ 'sparsevec|jsonb|resinfer|support' ORDER BY 1;
\set ON_ERROR_STOP off
SQL
	$script .= "SELECT $_;\n\\echo :SQLSTATE :LAST_ERROR_MESSAGE\n"
	  for (map { "'$_'::halfvec" } '[65520]', '[1e39]', '[nan]', '[-inf]', '[]', '[1,]'),
	  (map { "'[300,6e-8]'::halfvec $_" } "* '[300,1]'", "* '[1,0.5]'", "+ '[65504,0]'", "<-> '[1]'", '::halfvec(3)'),
	  "'[7e4]'::vector::halfvec", "'{70000}'::int[]::halfvec", 'NULL::halfvec(0)', "subvector('[1]'::halfvec, 2, 1)";

	my ($ours, $theirs) = map { [ split /\n/, $node->safe_psql($_, $script) ] } qw(resinfer resinfer_pgvector);
	is_deeply($ours, $theirs, "our halfvec has pgvector's forms, results, errors and signatures");

	# With the type out of the extension, pgvector looks like a version before 0.7.0.
	my $classes = "SELECT count(*) FROM pg_opclass JOIN pg_am a ON a.oid = opcmethod
		WHERE amname = 'resinfer' AND opcname LIKE 'halfvec%'";
	create_database('old');
	sql('CREATE SCHEMA "an ext"; CREATE EXTENSION vector SCHEMA "an ext";
		ALTER EXTENSION vector DROP TYPE "an ext".halfvec; ALTER TYPE "an ext".halfvec RENAME TO later');
	like(error_of("CREATE EXTENSION resinfer_pgvector"),
		qr/WARNING: .*no operator classes for halfvec.*SELECT resinfer_add_halfvec_classes/s,
		'with an old pgvector, the extension says what to do later');
	is(sql("SELECT resinfer_add_halfvec_classes(); $classes"), "f\n0", 'and is installed without the classes');
	sql('ALTER TYPE "an ext".later RENAME TO halfvec; ALTER EXTENSION vector ADD TYPE "an ext".halfvec');
	is( sql("SELECT resinfer_add_halfvec_classes(), resinfer_add_halfvec_classes(); $classes;
			CREATE TABLE t (h \"an ext\".halfvec(2)); CREATE INDEX ON t USING resinfer (h halfvec_ip_ops)"),
		"t|t\n3", 'once pgvector has the type, the function adds them');
	my ($dump) = run_command([ 'pg_dump', $node->connstr('old') ]);
	ok($dump =~ /halfvec_ip_ops/ && $dump !~ /CREATE OPERATOR/, 'as members of the extension, which are not dumped');
}

done_testing();
