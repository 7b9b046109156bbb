# Rescans leak no memory, a whole scan takes little for each row, and any can be stopped.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', one_session => 1);
my $q = '(SELECT q FROM queries WHERE n = 1)';
my $rows = 20000;

# As docs/querying.md states.
my %bytes_per_row = (ivf => 64, hnsw => 160);

sql('CREATE FUNCTION memory_used() RETURNS numeric LANGUAGE plpgsql
	AS $$ BEGIN RETURN sum(total_bytes) FROM pg_backend_memory_contexts; END $$');

# The executor checks for interrupts between rows, whatever the index does.  So this repeats
# one search, which reads all its pages before its first row, until a timeout stops it.  Only
# a check in the index can leave a search with some of its pages read.  A timeout may also
# fall between two searches, hence the tries.
sub stops_inside_index
{
	my ($settings) = @_;
	my $pages = "SELECT pg_stat_get_xact_blocks_fetched('items_index'::regclass)";

	for (1 .. 40)
	{
		my (undef, $output, $messages) = $node->psql(
			'postgres', "$settings; SET enable_memoize = off; SET jit = off; BEGIN;
			DECLARE c CURSOR FOR
				SELECT id FROM (SELECT q, generate_series(1, 1000000000) FROM queries WHERE n = 1) same,
				LATERAL (SELECT id FROM items ORDER BY v <-> q LIMIT 1) near;
			MOVE 1 IN c; $pages; MOVE 1 IN c; $pages;
			SAVEPOINT before; SET LOCAL statement_timeout = '20ms'; MOVE ALL IN c; ROLLBACK TO before;
			$pages; SELECT cardinality(index_answers('items', '<->', $q))",
			on_error_stop => 0);
		my ($first, $second, $last, $count) = split ' ', $output;

		die "no timeout: $messages" unless $messages =~ /\A.*statement timeout\z/;
		die "the session then found $count rows" unless $count == $rows;
		return 1 if ($last - $second) % ($second - $first) != 0;
	}
	return 0;
}

load(rows => 2000, dims => 4);
each_index(
	'LATERAL',
	sub {
		my ($op, $label) = @_;
		my $rescans = $op eq '<->' ? 100000 : 10000;
		my $query = "
			SELECT max(used) - min(used) FROM (
				SELECT CASE WHEN i IN (1000, $rescans) THEN memory_used() END AS used
				FROM (SELECT generate_series(1, $rescans) AS i) numbers, LATERAL (
					SELECT id FROM items ORDER BY v $op ARRAY[i % 7, i % 11, i % 13, 1]::vector LIMIT 5) near
				OFFSET 0) samples";

		cmp_ok(sql("SELECT memory_used() \\gset\nSELECT by_index(${\ quoted($query)}, 0.0)"),
			'<', 64 * 1024, "$label: memory is flat over $rescans rescans");
	});

my $search = "SELECT id FROM items ORDER BY v <-> $q";
my %whole_scans = (
	'a cursor' => [ $search, 'Custom Scan' ],
	'a huge LIMIT' => [ "$search LIMIT 1000000", 'Custom Scan' ],
	'an aggregate' => [ "SELECT count(*) FROM ($search) scan", 'Index Scan' ]);

load(rows => $rows, dims => 4);
for my $structure (@structures)
{
	make_index($structure);
	for my $target (0.97, 1)
	{
		my $label = "$structure, target $target";
		my $settings = "SET resinfer.target_recall = $target; SET enable_sort = off; SET work_mem = 64";

		for my $name (sort keys %whole_scans)
		{
			my ($query, $node_name) = @{ $whole_scans{$name} };
			my $cursor = "DECLARE c CURSOR FOR $query";
			like(sql("$settings; EXPLAIN $cursor"), qr/\Q$node_name\E/, "$label, $name: the plan has $node_name");

			my $used = sql("$settings; BEGIN; $cursor; MOVE ALL IN c;
				SELECT total_bytes FROM pg_backend_memory_contexts WHERE name = 'resinfer scan';
				COMMIT");
			ok($used > 0 && $used < $rows * $bytes_per_row{$structure}, "$label, $name: a whole scan takes $used bytes");
		}

		ok(stops_inside_index($settings), "$label: statement_timeout stops a scan inside the index");
	}
}

done_testing();
