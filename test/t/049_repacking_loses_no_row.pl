# VACUUM replaces a cell's lists and reuses their pages at once, beside searches and inserts.
# If it is cut short, the next one frees what it left.
use strict;
use warnings;
use Harness;
use Test::More;

my $primary = start_node('primary', allows_streaming => 1);
add_list_functions();

my $vacuum = 'VACUUM (INDEX_CLEANUP on, TRUNCATE off) items';
make_table(10_000, dims => 8, row => 'in_cube(0, 1)');
make_index('ivf', columns => $many_columns);
my $generation = info('generation');
my $standby = start_standby('standby', "hot_standby_feedback = off\nmax_standby_streaming_delay = 0");

# Each row has one entry in a list, and one in a run.
my $strays = 'SELECT stored_entries() - 2 * count(*) FROM items';

#
# Cursors
#

# By its first rows a cursor has opened many directories, and read few of their lists.
sub open_cursor
{
	my ($node, $probes) = @_;
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $cursor = 'DECLARE nearest CURSOR FOR SELECT id FROM items ORDER BY v <-> (SELECT in_cube(0.5, 0))';
	my $first = $session->query_safe("SET enable_sort = off; SET resinfer.probes = $probes;
		SELECT FROM require_index('$cursor') \\gset
		BEGIN; $cursor; FETCH 5 FROM nearest");
	return { session => $session, first => $first, label => $node->name . ", $probes probes" };
}

# No row is deleted, so PostgreSQL itself has no conflict with the standby's cursors.
my $all_ids = sql("SELECT string_agg(id::text, ' ' ORDER BY id) FROM items");
my @cursors = map { (open_cursor($_, 1), open_cursor($_, 40)) } $primary, $standby;
add_rows(6000, row => 'in_cube(0, 1)');
sql($vacuum);
$primary->wait_for_catchup($standby);
cmp_ok(sql('SELECT repackings()'), '>', 250, 'most cells were packed again under the cursors');
for my $cursor (@cursors)
{
	my $session = $cursor->{session};
	my @ids = sort { $a <=> $b } split ' ', "$cursor->{first} " . $session->query('FETCH ALL FROM nearest');

	is($session->{stderr}, '', "$cursor->{label}: the cursor meets no error");
	ok("@ids" eq $all_ids, "$cursor->{label}: and returns each row once") or diag scalar(@ids) . ' rows';
	$session->quit;
}
lists_are_whole($standby, 'the standby');
$standby->stop('immediate');

#
# Repackings that are cut short
#

sub add_to_one_cell
{
	my ($corner) = @_;
	add_rows(500, row => "in_cube($corner, 0.001)");
	return;
}

# This VACUUM sleeps after each page that it dirties.
sub start_slow_repacking
{
	sql('VACUUM (INDEX_CLEANUP off, FREEZE) items; CHECKPOINT');
	my $session = $primary->background_psql('postgres', on_error_stop => 0);
	my $pid = $session->query_safe('SELECT pg_backend_pid()');

	$session->query_until(qr/started/, "SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1;
		SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0; SET vacuum_cost_page_dirty = 1;
		\\echo started
		$vacuum;\n");
	wait_for("SELECT 1 WHERE is_repacking() AND ($strays) > 0");
	return ($session, $pid);
}

# Its first calibration is behind the index then, and the next far ahead.
add_rows(1500, row => 'in_cube(0, 1)');
sql($vacuum);

add_to_one_cell(0.2);
my ($session, $pid) = start_slow_repacking();
sql("SELECT pg_cancel_backend($pid)");
$session->query('SELECT');
$session->quit;
cmp_ok(sql($strays), '>', 0, 'a cancelled repacking leaves strays');
lists_are_whole('cancelled');
sql($vacuum);
is(sql("SELECT ($strays), is_repacking()"), '0|f', 'the next VACUUM frees them');

add_to_one_cell(0.8);
($session) = start_slow_repacking();
sql('SELECT pg_switch_wal()');
$primary->stop('immediate');
$session->{run}->kill_kill;
$primary->start;
cmp_ok(sql($strays), '>', 0, 'so does a crash');
sql($vacuum);
is(sql("SELECT ($strays), is_repacking()"), '0|f', 'and the next VACUUM frees those');
lists_are_whole('after the crash');

#
# Inserts
#

# Each VACUUM finds one cell due, and rows come to that cell just while it is packed.
my $rounds = 12;
my ($before, $rows) = split /\|/, sql('SELECT repackings(), count(*) FROM items');
sql('CREATE SEQUENCE round; CREATE SEQUENCE batches');
my $row = 'in_cube((SELECT 0.1 + last_value / 15.0 FROM round), 0.001)';
my $stop = start_load(
	[
		[ 1, "INSERT INTO items (v) SELECT $row FROM generate_series(1, 20)
			WHERE (SELECT CASE WHEN is_repacking() THEN nextval('batches') < 30 END)" ]
	]);
wait_for("SELECT 1 FROM pg_stat_activity WHERE application_name = 'load' HAVING count(*) = 2");
for (1 .. $rounds)
{
	sql("SELECT nextval('round'), setval('batches', 1);
		INSERT INTO items (v) SELECT $row FROM generate_series(1, 600); $vacuum");
}
$stop->();
wait_for("SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = 'load')");
cmp_ok(sql('SELECT repackings()'), '>=', $before + $rounds / 2, 'cells were packed again beside inserts');
cmp_ok(sql('SELECT count(*) FROM items'), '>', $rows + 600 * $rounds, 'and some came meanwhile');
is(info('generation'), $generation, 'no training has hidden a loss');
lists_are_whole('after inserts beside VACUUM');
is(log_faults(qr/connection to client lost|canceling statement due to user request/), '', 'nothing has failed');

# Without the cell's lock, the rounds above lose a row only now and then.
$stop = start_load([ [ 1, 'INSERT INTO items (v) SELECT in_cube(0, 1) FROM generate_series(1, 200)' ] ]);
is( error_of("SET statement_timeout = '${PostgreSQL::Test::Utils::timeout_default}s';
		DO \$\$ BEGIN
			WHILE NOT EXISTS (SELECT FROM pg_locks
				WHERE locktype = 'page' AND mode = 'ShareLock' AND relation = 'items_index'::regclass)
			LOOP END LOOP;
		END \$\$"),
	'', 'an insert shares the lock of its cell');
$stop->();

done_testing();
