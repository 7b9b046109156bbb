# resinfer_pgvector indexes the columns of a real pgvector, in whichever schema, and
# leaves pgvector's data and indexes as they were.
use strict;
use warnings;
use Harness;
use Test::More;

plan skip_all => 'this server has no pgvector' unless server_has('vector');

start_node('main', bare => 1);
add_functions('CREATE EXTENSION vector');
load(rows => 5000, queries => 50);
my $contents = 'SELECT md5(string_agg(items::text, $$ $$ ORDER BY id)) FROM items';
my $before = sql($contents);

sql('CREATE EXTENSION resinfer_pgvector');
for my $operator (@operators)
{
	sql("CREATE INDEX ON items USING resinfer (v vector_$metric_of{$operator}_ops)");
	searches_well($metric_of{$operator}, $operator);
}

# pgvector sums in float32, whose squares underflow and overflow at these scales.  In a
# plain index scan, the executor raises an error if an index reports more than the operator computes.
for my $scale (qw(1e-25 1 1e20))
{
	sql("
		DROP TABLE IF EXISTS scaled;
		CREATE TABLE scaled AS
			SELECT id, (v * array_fill($scale, ARRAY[48])::vector)::vector(48) AS v
			FROM items WHERE id <= 2500;");
	my $query = sql('SELECT v FROM scaled WHERE id = 7');
	for my $operator (@operators)
	{
		# Adding zero makes 0 and -0, which tie, print alike.
		my $distances = "SELECT (v $operator '$query') + 0 FROM scaled ORDER BY v $operator '$query' LIMIT 50";
		my $sorted = sql($distances);
		is( sql("
				CREATE INDEX ON scaled USING resinfer (v vector_$metric_of{$operator}_ops)
					WITH (target_recall = 1);
				SET enable_sort = off;
				SELECT FROM require_index(${\ quoted($distances)}) \\gset
				$distances"),
			$sorted,
			"exact search follows pgvector's own $operator at scale $scale");
		is( sql("SELECT broken_promise('scaled', '$operator', '$query', exact => true)"),
			'none', "so do whole scans by $operator at scale $scale");
	}
}

my $query = sql('SELECT v FROM items WHERE id = 42');
my $search = "SELECT id FROM items ORDER BY v <-> '$query' LIMIT 1;";
my $both = sql("
	$search
	DROP INDEX items_v_idx;
	CREATE INDEX theirs ON items USING hnsw (v vector_l2_ops);
	$search
	INSERT INTO items VALUES (0, '$query');
	DELETE FROM items WHERE id = 0;");
is($both, "42\n42", 'one backend searches with both libraries');

sql('DROP EXTENSION resinfer_pgvector CASCADE');
is(sql($contents), $before, 'trying us changes no row');
is(sql("SELECT indexname FROM pg_indexes WHERE tablename = 'items'"),
	'theirs', "dropping us leaves pgvector's index");

create_database(
	'apart', '
	CREATE SCHEMA "Their Schema";
	CREATE SCHEMA ours;
	CREATE EXTENSION vector SCHEMA "Their Schema";
	CREATE EXTENSION resinfer_pgvector;
	ALTER EXTENSION resinfer_pgvector SET SCHEMA ours;
	ALTER DATABASE apart SET search_path = public, "Their Schema", ours;');
load(rows => 5000, queries => 50);
sql("SET search_path = ''; CREATE INDEX ON public.items USING resinfer (v)");
searches_well('in schemas of their own');

done_testing();
