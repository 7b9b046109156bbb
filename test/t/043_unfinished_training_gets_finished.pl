# A background worker finishes the training that VACUUM leaves undone, and is as little in
# the way as autovacuum.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

# Only making a page dirty has a cost.  So a table's cost limit can hold a training for
# minutes, and yet let autovacuum get there.
my $node = start_node('main', settings => "autovacuum = on\nautovacuum_naptime = 1s\ndeadlock_timeout = 20ms
	vacuum_cost_page_hit = 0\nvacuum_cost_page_miss = 0\nmin_parallel_index_scan_size = 0");
my $slow = 'SET (autovacuum_vacuum_cost_delay = 50, autovacuum_vacuum_cost_limit = 1)';
my $fast = 'SET (autovacuum_vacuum_cost_delay = 0)';
my $trainers = "pg_stat_activity WHERE backend_type = 'resinfer trainer'";

# Autovacuum is enabled for such a table, but never finds it due.
my $never_due = 'SET (autovacuum_vacuum_threshold = 1000000, autovacuum_vacuum_insert_threshold = -1,
	autovacuum_analyze_threshold = 1000000)';

sub trainer_at_work { return wait_for("SELECT pid FROM $trainers AND wait_event = 'VacuumDelay'") }
sub trainers_gone { return wait_for("SELECT 1 WHERE NOT EXISTS (SELECT FROM $trainers)") }
sub scan { return sql("SELECT nearest('items', random_point(32), 1)") }

sub gets_trained
{
	my ($label) = @_;
	wait_for("SELECT 1 FROM resinfer_index_info('items_index') WHERE state = 'trained'");
	trainers_gone();
	return is_whole($label);
}

# The postmaster logs each worker that it is asked for, before it serves a new connection.
sub trainers_started_by
{
	my ($action) = @_;
	my $offset = -s $node->logfile;
	$action->();
	sql('SELECT') for 1, 2;
	return scalar(() = slurp_file($node->logfile, $offset) =~ /registering background worker "resinfer/g);
}
$node->append_conf('postgresql.conf', 'log_min_messages = debug1');
$node->reload;

sub configure
{
	my ($setting) = @_;
	sql("ALTER SYSTEM $setting");
	restart_node();
	return;
}

sub make_due_index
{
	my ($structure, %options) = @_;
	make_table(0, %options);
	my $table = $options{table} // 'items';
	sql("ALTER TABLE $table $never_due");
	make_index($structure, %options);
	add_rows(2500, %options);
	return;
}

# Leaves a slow table whose training was cancelled.
sub make_unfinished_index
{
	make_due_index(@_);
	sql("ALTER TABLE items $slow");
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $pid = $session->query_safe('SELECT pg_backend_pid()');
	$session->query_until(qr/started/,
		"SET vacuum_cost_delay = 50; SET vacuum_cost_limit = 1;\n\\echo started\nVACUUM items;\n");
	wait_until('the training', sub { pending_generation() });
	sql("SELECT pg_cancel_backend($pid)");
	$session->quit;
	return;
}

for my $structure (@structures)
{
	make_table(0);
	sql("ALTER TABLE items $slow, SET (autovacuum_enabled = off)");
	make_index($structure);
	sql('INSERT INTO items (v) SELECT NULL FROM generate_series(1, 2500)');
	sql('VACUUM items; UPDATE items SET v = random_point(32)');
	sql('ALTER TABLE items RESET (autovacuum_enabled)');
	wait_until('autovacuum to train', sub { pending_generation() });
	sql('ANALYZE items');

	my $pid = trainer_at_work();
	is(info('state'), 'untrained', "$structure: a trainer takes over, at the table's cost limit");

	# This needs the trainer's lock.
	sql("ALTER TABLE items $fast");
	gets_trained("$structure, trained after yielding twice");
	is(sql("SELECT pg_stat_get_autovacuum_count('items'::regclass)"),
		0, "$structure: no autovacuum had a part in it");
}

make_unfinished_index('ivf');
for my $case (
	[ 'ALTER INDEX items_index', 'auto_train' ],
	[ 'ALTER TABLE items', 'autovacuum_enabled' ])
{
	my ($alter, $option) = @$case;
	sql("$alter SET ($option = off)");
	is(trainers_started_by(\&scan), 0, "with $option off, a scan starts no trainer");
	sql("$alter RESET ($option)");
}
configure('SET autovacuum = off');
is(trainers_started_by(\&scan), 0, 'nor with autovacuum off');
configure('RESET autovacuum');
is(trainers_started_by(\&scan), 1, 'otherwise it does, after a restart too');
my $pid = trainer_at_work();
is(trainers_started_by(sub { scan() for 1 .. 3 }), 0, 'but no second one');

sql('CREATE TABLE other AS SELECT 1 AS id; DELETE FROM other');
like(error_of('VACUUM (VERBOSE) other'), qr/tuples: 1 removed/, 'a trainer holds back no cleanup');
is(trainer_at_work(), $pid, 'though it is at work all the while');

my $holder = $node->background_psql('postgres');
$holder->query_safe('BEGIN; LOCK items IN SHARE MODE');
wait_for("SELECT 1 FROM $trainers AND wait_event = 'Extension'");
is(sql('SELECT count(*) FROM pg_locks WHERE NOT granted'), 0, 'it yields its lock, and does not queue');
$holder->quit;
is(trainer_at_work(), $pid, 'and goes on afterwards');

ok($node->stop('smart'), 'it does not hold up a shutdown');
$node->start;
scan();
trainer_at_work();
$node->stop('immediate');
$node->start;
sql("ALTER TABLE items $fast");
scan();
gets_trained('trained after a crash');

make_unfinished_index('ivf');
for (1 .. 3)
{
	scan();
	sql('SELECT pg_terminate_backend(' . trainer_at_work() . ')');
	trainers_gone();
}
is(trainers_started_by(\&scan), 0, 'a training that has lost three trainers gets no fourth');

make_unfinished_index('ivf');
$node->safe_psql('template1', 'CREATE DATABASE copy TEMPLATE postgres');
$node->safe_psql('copy', "SELECT nearest('items', random_point(32), 1)");
trainer_at_work();
is(error_of('DROP DATABASE copy'), '', 'a trainer does not block DROP DATABASE');

make_unfinished_index('hnsw');
sql("ALTER TABLE items $fast; ALTER INDEX items_index SET (m = 8);
	ALTER DATABASE postgres SET temp_file_limit = 0");
log_faults();
scan();
my $faults = '';
wait_until('the warning', sub { $faults .= log_faults() });
trainers_gone();
like($faults . log_faults(), qr/^.*WARNING: +could not train index.*$/, 'a failing training is tried once');
is(trainers_started_by(\&scan), 0, 'and not started again');
sql('ALTER DATABASE postgres RESET temp_file_limit');

# With two B-trees, VACUUM is in parallel mode when it comes to a resinfer index.
my @tables = qw(items second third);
sub make_parallel_tables
{
	for my $table (@tables)
	{
		make_due_index('ivf', table => $table);
		sql("CREATE INDEX ON $table (id); CREATE INDEX ON $table (id); ALTER TABLE $table $fast");
	}
	return;
}

SKIP:
{
	skip 'a parallel VACUUM trains by itself', 1 if $node->pg_version >= 17;

	make_parallel_tables();
	sql('ALTER SYSTEM SET autovacuum = off');
	configure('SET max_worker_processes = 0');
	like(
		error_of('VACUUM (PARALLEL 1) items'),
		qr/WARNING: +53400: could not start a background worker.*PARALLEL 0/s,
		'with no worker slot, a parallel VACUUM warns');
	is(error_of("SELECT nearest('items', random_point(32), 1)"), '', 'and a scan is not disturbed');

	# The logical replication launcher takes one.
	configure('SET max_worker_processes = 2');
	my $messages = error_of('VACUUM (PARALLEL 1) second, third');
	like($messages, qr/NOTICE: .*"third_index" to a background worker/, 'it tells of handing a training on');
	unlike($messages, qr/WARNING|ERROR/, 'one slot serves several tables');
	wait_for("SELECT 1 FROM resinfer_index_info('${_}_index') WHERE state = 'trained'") for @tables;
	is_whole("$_, handed on with autovacuum off", $_) for @tables;
	sql('ALTER SYSTEM RESET autovacuum');
	configure('RESET max_worker_processes');
}

# Such an autovacuum would not yield its lock, so it must not train.
make_due_index('ivf');
sql("ALTER TABLE items $slow, SET (autovacuum_freeze_max_age = 100000, autovacuum_freeze_min_age = 0)");
sql("SET synchronous_commit = off;
	DO 'BEGIN FOR i IN 1 .. 100001 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END'");
trainer_at_work();
is(sql("SELECT age(relfrozenxid) < 100000 FROM pg_class WHERE relname = 'items'"),
	't', 'an autovacuum against wraparound finishes, and hands the training on');
sql("ALTER TABLE items $fast");
gets_trained('trained after a vacuum against wraparound');

done_testing();
