# The product's main job, for tests of what surrounds it: load a table that is large
# enough to train on, and check that its index answers as exact search does.
package MainJob;

use strict;
use warnings;
use Exporter 'import';
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(start_node server_has items_table load_items nearest_sql recall
  searches_well);

my $dimensions = 48;

# The default target is 0.97; the rest is room for chance over 50 queries.
our $least_recall = 0.93;

# Makes and starts a node; the options are those of Cluster's new and init.
sub start_node
{
	my ($name, %options) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name, %options);
	$node->init(%options);
	$node->start;
	return $node;
}

sub server_has
{
	my ($extension) = @_;
	my ($sharedir) = run_command([ 'pg_config', '--sharedir' ]);
	return -f "$sharedir/extension/$extension.control";
}

sub items_table
{
	return "CREATE TABLE items (id int NOT NULL, embedding vector($dimensions))";
}

# Fills the table "items", and makes "queries", from the same 20 overlapping clusters.
sub load_items
{
	my ($node, $db, $rows) = @_;
	my $vector = "(SELECT array_agg(sin(id % 20 * j) + 4 * random() / sqrt(j))
		FROM generate_series(1, $dimensions) j)::vector";
	$node->safe_psql(
		$db, "
		SELECT setseed(0.5);
		INSERT INTO items SELECT id, $vector FROM generate_series(1, $rows) id;
		CREATE TABLE queries AS SELECT id, $vector AS q FROM generate_series(1, 50) id;
		ANALYZE items, queries;");
	return;
}

sub nearest_sql
{
	my ($query, $operator) = @_;
	return "SELECT id FROM items ORDER BY embedding $operator '$query' LIMIT 10";
}

# Recall at 10 of plain queries.  No index can serve the exact ones, which add zero.
sub recall
{
	my ($node, $db, $operator) = @_;
	my @queries = split /\n/, $node->safe_psql($db, 'SELECT q FROM queries');
	my $script = join '', map {
		my $plain = nearest_sql($_, $operator);
		my $exact = $plain =~ s/ORDER BY (.*) LIMIT/ORDER BY ($1) + 0 LIMIT/r;
		"SELECT count(*) FROM (($plain) INTERSECT ($exact)) found;\n"
	} @queries;
	my $found = 0;
	$found += $_ for split /\n/, $node->safe_psql($db, $script);
	return $found / (10 * @queries);
}

# Checks the index on "items" that serves the operator, by default <->.
sub searches_well
{
	my ($node, $db, $label, $operator) = @_;
	$operator //= '<->';
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $query = $node->safe_psql($db, 'SELECT q FROM queries WHERE id = 1');
	my $plan = $node->safe_psql($db, 'EXPLAIN ' . nearest_sql($query, $operator));
	my ($index) = $plan =~ /Index Scan using (\w+)/;
	ok($index, "$label: the planner chooses an index") or return diag($plan);
	is( $node->safe_psql(
			$db, "SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam
				WHERE c.oid = '$index'::regclass"),
		'resinfer',
		"$label: the index is ours");
	cmp_ok(recall($node, $db, $operator), '>=', $least_recall, "$label: recall");
	is( $node->safe_psql(
			$db, "SET enable_seqscan = off; SET enable_sort = off;
				SELECT count(*), count(DISTINCT id)
				FROM (SELECT id FROM items ORDER BY embedding $operator '$query') scan"),
		$node->safe_psql($db, 'SELECT count(*), count(*) FROM items'),
		"$label: a whole scan returns each row once");
	is($node->psql($db, "SELECT resinfer_verify('$index')"),
		0, "$label: the index is sound");
	return;
}

1;
