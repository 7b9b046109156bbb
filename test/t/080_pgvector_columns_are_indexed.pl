# resinfer_pgvector indexes the columns of a real pgvector, in whichever schema, and
# leaves pgvector's data and indexes as they were.
use strict;
use warnings;
use MainJob;
use Test::More;

plan skip_all => 'this server has no pgvector' unless server_has('vector');

my $node = start_node('main');
my %classes = ('<->' => 'l2', '<=>' => 'cosine', '<#>' => 'ip');

$node->safe_psql('postgres', 'CREATE EXTENSION vector; ' . items_table());
load_items($node, 'postgres', 5000);
my $contents = 'SELECT md5(string_agg(items::text, $$ $$ ORDER BY id)) FROM items';
my $before = $node->safe_psql('postgres', $contents);

$node->safe_psql('postgres', 'CREATE EXTENSION resinfer_pgvector');
for my $operator (sort keys %classes)
{
	$node->safe_psql('postgres',
		"CREATE INDEX ON items USING resinfer (embedding vector_$classes{$operator}_ops)");
	searches_well($node, 'postgres', $classes{$operator}, $operator);
}

# pgvector sums in float32, whose squares underflow and overflow at these scales.  The
# executor raises an error if an index reports more than the operator computes.
for my $scale (qw(1e-25 1 1e20))
{
	$node->safe_psql(
		'postgres', "
		DROP TABLE IF EXISTS scaled;
		CREATE TABLE scaled AS
			SELECT id, (embedding * array_fill($scale, ARRAY[48])::vector)::vector(48) AS v
			FROM items WHERE id <= 2500;");
	my $query = $node->safe_psql('postgres', 'SELECT v FROM scaled WHERE id = 7');
	for my $operator (sort keys %classes)
	{
		my $distances = "SELECT v $operator '$query' FROM scaled ORDER BY 1 LIMIT 50";
		my $sorted = $node->safe_psql('postgres', $distances);
		is( $node->safe_psql(
				'postgres', "
				CREATE INDEX ON scaled USING resinfer (v vector_$classes{$operator}_ops)
					WITH (target_recall = 1);
				SET enable_seqscan = off;
				$distances"),
			$sorted,
			"exact search follows pgvector's own $operator at scale $scale");
	}
}

my $query = $node->safe_psql('postgres', 'SELECT embedding FROM items WHERE id = 42');
my $search = "SELECT id FROM items ORDER BY embedding <-> '$query' LIMIT 1;";
my $both = $node->safe_psql(
	'postgres', "
	$search
	DROP INDEX items_embedding_idx;
	CREATE INDEX theirs ON items USING hnsw (embedding vector_l2_ops);
	$search
	INSERT INTO items VALUES (0, '$query');
	DELETE FROM items WHERE id = 0;");
is($both, "42\n42", 'one backend searches with both libraries');

$node->safe_psql('postgres', 'DROP EXTENSION resinfer_pgvector CASCADE');
is($node->safe_psql('postgres', $contents), $before, 'trying us changes no row');
is($node->safe_psql('postgres', "SELECT indexname FROM pg_indexes WHERE tablename = 'items'"),
	'theirs', "dropping us leaves pgvector's index");

$node->safe_psql('postgres', 'CREATE DATABASE apart');
$node->safe_psql(
	'apart', '
	CREATE SCHEMA "Their Schema";
	CREATE SCHEMA ours;
	CREATE EXTENSION vector SCHEMA "Their Schema";
	CREATE EXTENSION resinfer_pgvector;
	ALTER EXTENSION resinfer_pgvector SET SCHEMA ours;
	ALTER DATABASE apart SET search_path = public, "Their Schema", ours;');
$node->safe_psql('apart', items_table());
load_items($node, 'apart', 5000);
$node->safe_psql('apart',
	"SET search_path = ''; CREATE INDEX ON public.items USING resinfer (embedding)");
searches_well($node, 'apart', 'in schemas of their own');

done_testing();
