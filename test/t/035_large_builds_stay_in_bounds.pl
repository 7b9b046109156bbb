# A build reports its phases, keeps to its memory, and can be cancelled at any point.
use strict;
use warnings;
use Harness;
use List::Util qw(max sum0 uniq);
use POSIX qw(sysconf _SC_CLK_TCK);
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(usleep);

plan skip_all => 'measuring a backend needs /proc' unless -e "/proc/$$/status";

my $megabyte = 1024 * 1024;

# Shared memory is in files here, where its size shows.
my $node = start_node('main', settings => "dynamic_shared_memory_type = mmap\nshared_buffers = 128MB");
my $watcher = $node->background_psql('postgres', timeout => 3600);

# Sums of few points are much quicker to make than as many points.
sub make_large_table
{
	my ($points, $dims) = @_;
	make_table($points, dims => $dims, kind => 'UNLOGGED');
	sql('ALTER TABLE items ALTER v SET STORAGE EXTERNAL;
		INSERT INTO items (v) SELECT a.v + b.v + b.v
		FROM items a, items b');
	return;
}

# Starts a build, and returns its session and process id once it has begun.
sub start_build
{
	my ($structure, $settings) = @_;
	sql('DROP INDEX IF EXISTS items_index');
	my $session = $node->background_psql('postgres', on_error_stop => 0, timeout => 3600);
	my $pid = $session->query_safe("$settings; SELECT pg_backend_pid()");
	$session->query_until(qr/started/, "\\echo started
		CREATE INDEX items_index ON items USING resinfer (v) WITH (structure = $structure);\n");
	wait_until('the build', \&phase);
	return ($session, $pid);
}

sub phase
{
	return scalar $watcher->query_safe('SELECT phase FROM pg_stat_progress_create_index');
}

sub private_bytes
{
	my ($pid) = @_;
	return slurp_file("/proc/$pid/status") =~ /^RssAnon:\s*(\d+) kB/m ? $1 * 1024 : die;
}

# Unlike the clock's time, this does not depend on what else the machine is doing.
sub cpu_seconds
{
	my ($pid) = @_;
	my @fields = split ' ', slurp_file("/proc/$pid/stat") =~ s/.*\)//sr;
	return ($fields[11] + $fields[12]) / sysconf(_SC_CLK_TCK);
}

# 128 MB of vectors.
make_large_table(180, 1024);
for my $structure (@structures)
{
	sql('ALTER TABLE items SET (parallel_workers = 1)');
	my ($session, $pid) = start_build($structure, "SET maintenance_work_mem = '8MB'");
	my ($private, $shared, @phases) = (0, 0);
	while (my $phase = phase())
	{
		push @phases, $phase =~ /^building index: (.*)/;
		$private = max($private, private_bytes($pid));
		$shared = max($shared, sum0 map { -s || 0 } glob $node->data_dir . '/pg_dynshmem/*');
		usleep(10_000);
	}
	$session->query_safe('SELECT');
	$session->quit;
	note "$structure: $private private and $shared shared bytes; " . join ', ', uniq @phases;
	like(
		join(', ', uniq @phases),
		$structure eq 'ivf'
		? qr/loading rows, training, sorting into cells, encoding, calibrating/
		: qr/loading rows, training, .*linking graph, .*calibrating/,
		"$structure: the build reports its phases");
  SKIP:
	{
		skip "$ENV{RESINFER_CHECKER} has memory of its own", 1 if $ENV{RESINFER_CHECKER};
		cmp_ok($private + $shared, '<=', (8 + 64) * $megabyte, "$structure: and keeps to its memory");
	}
	cmp_ok($shared, '<=', 16 * $megabyte, "$structure: little of which is shared");
	is_whole("$structure, built in little memory");
}

make_large_table(45, 16_000);
for my $structure (@structures)
{
	# A backend answers this request where it would notice a cancellation, but goes on.
	my ($session, $pid) = start_build($structure, 'SET max_parallel_maintenance_workers = 0');
	my ($longest, $slowest_phase) = (0, '');
	while (my $phase = phase())
	{
		my ($start, $offset) = (cpu_seconds($pid), -s $node->logfile);
		$watcher->query_safe("SELECT pg_log_backend_memory_contexts($pid)");
		wait_until('an interrupt', sub { slurp_file($node->logfile, $offset) =~ /Grand total/ });
		my $seconds = cpu_seconds($pid) - $start;
		($longest, $slowest_phase) = ($seconds, $phase) if $seconds > $longest;
		usleep(100_000);
	}
	$session->query_safe('SELECT');
	$session->quit;
	note "$structure: $longest s without a check in $slowest_phase";
	cmp_ok($longest, '<', 2, "$structure: at 16,000 dimensions, interrupts are always served");
	is_whole("$structure, 16,000 dimensions");

	($session, $pid) = start_build($structure, 'SET max_parallel_maintenance_workers = 0');
	wait_until('training', sub { phase() =~ /training/ });
	$watcher->query_safe("SELECT pg_cancel_backend($pid)");
	is($session->query("SELECT to_regclass('items_index') IS NULL"),
		't', "$structure: a cancelled build leaves nothing");
	$session->quit;
}

$watcher->quit;
done_testing();
