# However IVF's cells and lists come out, and however they are filled, each row is in them.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', settings => "maintenance_work_mem = 1MB\nshared_buffers = 400MB");
add_list_functions();

my $usual = 'in_cube(0, 1)';

# Calibration reads thousands of these lists for each query, and fewest in few dimensions.
make_table(41_000, dims => 2, row => 'ARRAY[random(), random()]::vector', kind => 'UNLOGGED');
make_queries(20, 'ARRAY[random(), random()]::vector');
find_truths('<->');
make_index('ivf', lists => 40_000);
is(info('lists'), 40_000, 'a build in little memory makes as many lists as it is asked for');
recall_reaches($least_recall, '<->', '40,000 lists');
lists_are_whole('40,000 lists');

make_table(3000, dims => 8, row => $usual);
make_queries(40, $usual);
find_truths('<->');
make_index('ivf', lists => 1);
is(info('lists'), 1, 'there may be one list');
recall_reaches(0.98, '<->', 'one list');
lists_are_whole('one list');

for my $workers (0, 2)
{
	sql("ALTER TABLE items SET (parallel_workers = $workers); DROP INDEX items_index");
	my $messages = error_of("SET maintenance_work_mem = '128MB'; SET client_min_messages = debug1;
		CREATE INDEX items_index ON items USING resinfer (v, $many_columns)");
	is(scalar($messages =~ /using [1-9] parallel workers/), $workers > 0, "$workers workers: the build has them");
	is(sql('SELECT stored_entries()'), 2 * 3000, "$workers workers: each row is in one list and one run");
	lists_are_whole("$workers workers");
}

# The packer takes 4 MB at least, which is about 11,000 of these entries.
make_table(14_000, dims => 8, row => "CASE WHEN i > 1000 THEN in_cube(0.5, 0) ELSE $usual END", kind => 'UNLOGGED');
make_index('ivf', columns => $many_columns);
like(sql('SELECT stored_entries()'), qr/^(28|42)000$/, 'a cell of equal rows is packed in batches, once or twice over');
lists_are_whole('many equal rows');

# The far row lies in some list with 15 ordinary ones, each of which must find itself soon.
make_table(10_000, dims => 8, row => $usual, kind => 'UNLOGGED');
sql("INSERT INTO items (v) VALUES (in_cube(1e6, 0))");
make_index('ivf', columns => $many_columns);
is( sql("SET resinfer.probes = 10;
		SELECT count(*) FROM (SELECT * FROM items ORDER BY v <#> in_cube(1, 0) OFFSET 1 LIMIT 500) near
		WHERE (nearest('items', v, 1))[1].id <> id"),
	0, 'a far row does not hide the others of its list');

# These rows have two topics, and so enter two cells each.  A fill puts a row in its run as it
# packs the first of them, which it may have done before the row came.
my $spread = 'scattered(96, (45 * random())::int, 0.3) + scattered(96, 100 + (45 * random())::int, 0.3)';

sub interrupt_a_fill
{
	my ($columns, $entries_in_all) = @_;

	make_table(0, dims => 96);
	make_index('ivf', columns => $columns);
	add_rows(2100, row => $spread);
	sql('VACUUM (INDEX_CLEANUP off, FREEZE) items; CHECKPOINT');
	my $pending;
	for my $entries ($entries_in_all / 6, $entries_in_all / 2)
	{
		my $session = $node->background_psql('postgres', on_error_stop => 0);
		my $pid = $session->query_safe('SELECT pg_backend_pid()');

		$session->query_until(qr/started/, "SET vacuum_cost_delay = 5; SET vacuum_cost_limit = 1;
			SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0; SET vacuum_cost_page_dirty = 1;
			\\echo started
			VACUUM items;\n");
		wait_until('a training', sub { $pending ||= pending_generation() });
		sql("DO 'BEGIN WHILE stored_entries($pending) < $entries LOOP END LOOP; END'; SELECT pg_cancel_backend($pid)");
		$session->query('SELECT');
		$session->quit;
		cmp_ok(sql("SELECT stored_entries($pending)"), '<', 0.95 * $entries_in_all, "the fill was cancelled after $entries entries");
		add_rows(100, row => $spread);
	}
	sql('VACUUM items');
	is(info('generation, state'), "$pending|trained", 'it is resumed');
	return;
}

interrupt_a_fill($many_columns, 6300);
cmp_ok(sql('SELECT stored_entries()'), '>=', 3 * 2300, 'with two cells and a run for each row');
is( sql("SELECT string_agg(cardinality(index_answers('items', '<->', $spread, 'id % 7 = ' || tenant))::text, ' ')
		FROM generate_series(0, 6) tenant"),
	sql("SELECT string_agg(count::text, ' ' ORDER BY tenant) FROM (SELECT id % 7 AS tenant, count(*) FROM items GROUP BY 1) t"),
	'and each tenant has all its rows');
lists_are_whole('resumed');

interrupt_a_fill(undef, 4200);
is(sql('SELECT stored_entries()'), 2 * 2300, 'rows that came meanwhile are in both their cells');

done_testing();
